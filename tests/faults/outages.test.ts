import { consumer, ok, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { BROKERS, count, Note, range } from "../messaging/rig.ts";
import { startApp, until, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha, alphaRows, beta } from "../support/probe.ts";
import { redisUrl, testWith, uniqueName } from "../support/servers.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";

const write = {
  rateLimit: { limit: 1_000_000, per: "1m", by: "address" },
  async handle({ text }, { db, emit, invalidate, announce }) {
    await db.insert(alphaRows).values({ text });
    emit(Note, { text });
    invalidate("rows");
    announce("rows");
    return ok({});
  },
};
const read = {
  cache: { ttl: "1m", shared: true, tags: () => ["rows"] },
  handle: async (_request, { db }) => ok({ number: await db.$count(alphaRows) }),
};
const watch = {
  async *handle(_request, { changes }) {
    for await (const _ of changes("rows")) yield ok({});
  },
};
const notes = consumer("notes", [onEvent(Note, ({ text }, context) => count(context, text))]);
const modules = [alpha({ tables: true, emits: [Note], write, read, watch }), beta({ tables: true, handlers: [notes] })];

/** Four callers that write and read until disposal. */
function startLoad(app) {
  const load = { acknowledged: [], refused: [], failures: new Set(), answers: 0 };
  let running = true;
  let callers = 4;
  range(callers).forEach(async () => {
    for (; running; await sleep(100)) {
      const text = crypto.randomUUID();
      const [written, counted] = await Promise.all([app.call(Alpha.write, { text }), app.call(Alpha.read, {})]);
      for (const { failure } of [written, counted]) if (failure) load.failures.add(failure.reason);
      if (written.ok) load.acknowledged.push(text);
      else if (written.failure.reason !== "OUTCOME_UNKNOWN") load.refused.push(text);
      load.answers++;
    }
    callers--;
  });
  const end = () => void (running = false);
  return Object.assign(load, { stop: () => (end(), until(() => callers === 0)), [Symbol.dispose]: end });
}

async function moreOf(measure, what) {
  const before = measure();
  await until(() => measure() >= before + 4, what);
}

/** `strike` is what the proxy of the server `name` does: "down" or "stall". */
async function survive(name, strike, { setting, port, fresh }) {
  await using place = await freshPlace("postgres");
  await using queues = await fresh();
  queues.consumers?.add("beta.notes");
  await using database = await tcpProxy(place.env.DATABASE_URL, 5432);
  await using cache = await tcpProxy(redisUrl, 6379);
  await using broker = await tcpProxy(queues.env[setting], port);
  await using app = await startApp({ modules }, {
    place,
    env: {
      DATABASE_URL: database.url,
      DATABASE_POOL_SIZE: "6",
      REDIS_URL: cache.url,
      REDIS_PREFIX: uniqueName(),
      ...queues.env,
      [setting]: setting === "AMQP_URL" ? `${broker.url}?heartbeat=1` : broker.url,
      TENON_EVENTS_POLL_INTERVAL: "100ms",
    },
  });
  const readiness = async (name, state) =>
    (await until(async () => {
      const response = await app.fetch(new Request("http://localhost/health/ready"));
      return (await response.json()).checks[name] === state && response;
    }, `${name} to be ${state}`)).status;
  const column = async (table) => (await place.sql`select text from ${place.sql(table)}`).map(({ text }) => text);

  let wakes = 0;
  const leaving = new AbortController();
  using _stream = { [Symbol.dispose]: () => leaving.abort() };
  (async () => {
    for await (const _ of app.call(Alpha.watch, {}, { signal: leaving.signal })) wakes++;
  })();

  const proxy = { cache, broker, database }[name];
  const vital = name === "database";
  using load = startLoad(app);
  await moreOf(() => load.acknowledged.length, "load");
  proxy[strike]();
  try {
    assert.equal(await readiness(name, "down"), vital ? 503 : 200);
    await moreOf(() => load.answers, "answers during the outage");
  } finally {
    proxy.up();
  }
  assert.equal(await readiness(name, "up"), 200);
  await moreOf(() => load.acknowledged.length, "commands to work again");
  await until(async () =>
    (await place.sql`
          select from pg_stat_activity where datname = current_database() and query like 'listen %'`).length === 1
  );
  await moreOf(() => wakes, "the stream to hear of changes again");
  await load.stop();

  if (vital) assert.ok(load.failures.delete("DATABASE_UNAVAILABLE"));
  if (vital) load.failures.delete("OUTCOME_UNKNOWN");
  assert.deepEqual([...load.failures], []);
  const stored = new Set(await column("alpha.rows"));
  assert.deepEqual(load.acknowledged.filter((text) => !stored.has(text)), []);
  assert.deepEqual(load.refused.filter((text) => stored.has(text)), []);
  await until(async () => stored.isSubsetOf(new Set(await column("beta.rows"))), "every event to be applied");
  assert.equal((await place.sql`select sum(number)::int from beta.rows`)[0].sum, stored.size);
  assert.equal(valueOf(await app.call(Alpha.read, {})).number, stored.size);
  assert.deepEqual(app.logs.filter(({ code }) => code === "INTERNAL"), []);
}

for (const [broker, servers] of Object.entries({ RabbitMQ: ["cache", "broker", "database"], NATS: ["broker"] })) {
  const needs = ["DATABASE_URL", "REDIS_URL", BROKERS[broker].setting];
  testWith(needs, `under load, a server goes away and returns, on ${broker}`, async (t) => {
    // Side by side, since most of their time is spent waiting.
    const alongside = { sanitizeOps: false, sanitizeResources: false, sanitizeExit: false };
    await Promise.all(
      servers.flatMap((name) =>
        Object.entries({ down: "resets its connections", stall: "goes silent" }).map(([strike, fault]) =>
          t.step({ name: `the ${name} ${fault}`, fn: () => survive(name, strike, BROKERS[broker]), ...alongside })
        )
      ),
    );
  });
}
