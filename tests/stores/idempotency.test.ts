import { fail, ok, resource } from "@tenon/core";
import assert from "node:assert/strict";
import { SqlIdempotencyStore } from "../../src/stores/idempotency/sql-store.ts";
import { PostgresDriver } from "../../src/storage/drivers/postgres/driver.ts";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha, alphaRows, Beta, beta } from "../support/probe.ts";
import { testOnBothDatabases, testWith } from "../support/servers.ts";

const NO = fail("FAILED_PRECONDITION", "NO", "No");
const keyed = (idempotencyKey, id = "ann", tenant = "default") => ({
  idempotencyKey,
  tenant,
  caller: { id, roles: [] },
});

/** Each run of `write`, and of `writeMore` behind its resource policy, adds a row and answers with a new token. */
async function startKeyed(options, tables = true) {
  const state = { runs: 0, before: undefined, after: undefined, allowed: true };
  async function handle({ text }, context) {
    state.runs++;
    await state.before?.(context);
    const token = crypto.randomUUID();
    if (tables) await context.db.insert(alphaRows).values({ text: `${text} ${token}` });
    return await state.after?.(context) ?? ok({ token });
  }
  const table = resource({
    name: "table",
    load: (_request, context) => tables ? context.db.$count(alphaRows) : 0,
    allow: () => state.allowed,
  });
  const app = await startApp({
    modules: [
      alpha({
        tables,
        dependsOn: ["beta"],
        write: { handle },
        writeMore: { handle, resource: table },
        read: { handle: async (_request, { db }) => ok({ number: await db.$count(alphaRows) }) },
      }),
      beta({
        change: { idempotency: { required: true, ttl: "300ms" }, handle: () => ok({ token: crypto.randomUUID() }) },
      }),
    ],
  }, options);
  return Object.assign(state, app, { rows: async () => valueOf(await app.call(Alpha.read, {})).number });
}

const tokensOf = (results) => new Set(results.map((result) => valueOf(result).token));

async function keys(app, t) {
  const step = (name, body) =>
    t.step(name, () => {
      Object.assign(app, { runs: 0, before: undefined, after: undefined, allowed: true });
      return body(crypto.randomUUID());
    });

  for (const [method, kind] of [[Alpha.write, "a command"], [Alpha.writeMore, "a command with a resource policy"]]) {
    const send = (options, text = "x") => app.call(method, { text }, options);

    await step(`racing and later copies of ${kind} get the first result`, async (key) => {
      const results = await Promise.all(Array.from({ length: 20 }, () => send(keyed(key))));
      assert.deepEqual([tokensOf([...results, await send(keyed(key))]).size, app.runs], [1, 1]);
    });

    await step(`${kind} refuses its key with another payload`, async (key) => {
      valueOf(await send(keyed(key)));
      assert.equal((await send(keyed(key), "other")).failure.reason, "IDEMPOTENCY_KEY_REUSED");
      assert.equal(app.runs, 1);
    });

    await step(`${kind} that fails, throws or times out frees its key`, async (key) => {
      app.after = () => NO;
      assert.deepEqual(await send(keyed(key), "a"), NO);
      app.after = () => Promise.reject(new Error("boom"));
      assert.equal(outcomeOf(await send(keyed(key), "b")), "INTERNAL");
      const leaving = new AbortController();
      app.after = () => (leaving.abort(), new Promise(() => {}));
      assert.equal(outcomeOf(await send({ ...keyed(key), signal: leaving.signal }, "c")), "CANCELLED");
      app.after = undefined;
      valueOf(await send(keyed(key), "c"));
      assert.equal(app.runs, 4);
    });
  }

  await step("a copy is authorized like the first call", async (key) => {
    valueOf(await app.call(Alpha.writeMore, {}, keyed(key)));
    app.allowed = false;
    assert.equal(outcomeOf(await app.call(Alpha.writeMore, {}, keyed(key))), "PERMISSION_DENIED");
  });

  await step("a key belongs to one caller, tenant and operation", async (key) => {
    const results = await Promise.all([
      ...[keyed(key), keyed(key, "bob"), keyed(key, "ann", "acme")].map((who) => app.call(Alpha.write, {}, who)),
      app.call(Alpha.writeMore, {}, keyed(key)),
    ]);
    assert.equal(tokensOf(results).size, 4);
  });

  await step("a key expires", async (key) => {
    const first = valueOf(await app.call(Beta.change, {}, keyed(key))).token;
    await until(async () => valueOf(await app.call(Beta.change, {}, keyed(key))).token !== first, "expiry", 10_000);
  });

  await step("a missing, empty or overlong key is refused", async () => {
    const results = await Promise.all(
      [undefined, "", "k".repeat(256)].map((key) => app.call(Beta.change, {}, keyed(key))),
    );
    assert.deepEqual(
      results.map(({ failure }) => failure?.reason),
      ["IDEMPOTENCY_KEY_MISSING", "IDEMPOTENCY_KEY_INVALID", "IDEMPOTENCY_KEY_INVALID"],
    );
  });

  await step("a command with a key may still call another module's command", async (key) => {
    app.before = async ({ call }) => valueOf(await call(Beta.change, {}, { idempotencyKey: key }));
    valueOf(await app.call(Alpha.write, {}, keyed(key)));
  });

  await step("a nested command's key is forgotten when the command around it fails", async (key) => {
    const tokens = [];
    for (const [hook, outcome] of [["before", NO], ["after", NO], ["after", undefined], ["before", undefined]]) {
      app.before = undefined;
      app.after = ({ operation }) => operation.name === "WriteMore" ? undefined : outcome;
      const after = app.after;
      app[hook] = async (context) => {
        if (context.operation.name === "WriteMore") return;
        tokens.push(valueOf(await context.call(Alpha.writeMore, {}, { idempotencyKey: key })).token);
        return hook === "after" ? after(context) : undefined;
      };
      assert.equal((await app.call(Alpha.write, {}, keyed(undefined))).ok, outcome === undefined);
    }
    assert.deepEqual(tokens.map((token) => tokens.indexOf(token)), [0, 1, 2, 2]);
  });

  await step("aliases of one mutation each run once, and a repeated request runs none", async (key) => {
    const send = () =>
      app.graphql('mutation { a: write(input: { text: "x" }) { token } b: write(input: { text: "x" }) { token } }', {
        headers: { "idempotency-key": key },
      });
    const { data } = await send();
    assert.notEqual(data.a.token, data.b.token);
    assert.deepEqual([(await send()).data, app.runs], [data, 2]);
  });
}

testOnBothDatabases("idempotency keys", async (database, t) => {
  await using place = await freshPlace(database, { migrated: [] });
  await using app = await startKeyed({ place, env: { DATABASE_POOL_SIZE: "4" } });
  await keys(app, t);

  await t.step("a key outlives a restart", async () => {
    const first = await app.call(Alpha.write, {}, keyed("restart"));
    await app.stop();
    await using again = await startKeyed({ place });
    assert.deepEqual([await again.call(Alpha.write, {}, keyed("restart")), again.runs], [first, 0]);
  });
});

Deno.test("idempotency keys, without a database", async (t) => {
  await using app = await startKeyed({}, false);
  await keys(app, t);
});

for (const tables of [true, false]) {
  testWith(["DATABASE_URL"], `copies at two instances ${tables ? "with" : "without"} tables run once`, async () => {
    await using place = await freshPlace("postgres", { migrated: [] });
    const options = { place, env: { DATABASE_POOL_SIZE: "4" } };
    await using one = await startKeyed(options, tables);
    await using two = await startKeyed(options, tables);
    for (const method of [Alpha.write, Alpha.writeMore]) {
      const copies = Array.from({ length: 20 }, (_, index) => [one, two][index % 2].call(method, {}, keyed("key")));
      assert.equal(tokensOf(await Promise.all(copies)).size, 1);
    }
    assert.equal(one.runs + two.runs, 2);
  });
}

testWith(["DATABASE_URL"], "a running command renews its claim, and cannot commit once it has lost it", async () => {
  await using place = await freshPlace("postgres", { migrated: [] });
  await using app = await startKeyed({ place });
  const resume = Promise.withResolvers();
  app.after = () => (app.after = undefined, resume.promise);
  const slow = app.call(Alpha.write, {}, keyed("key"));
  await until(() => !app.after);
  const leaseEnd = async () => +(await place.sql`select expires_at from tenon.idempotency`)[0].expires_at;
  const first = await leaseEnd();
  await until(async () => await leaseEnd() > first, "a renewal", 10_000);

  await place.sql`update tenon.idempotency set expires_at = now() - interval '1 second'`;
  valueOf(await app.call(Alpha.write, {}, keyed("key")));
  resume.resolve();
  assert.equal((await slow).failure.reason, "IDEMPOTENCY_KEY_BUSY");
  assert.equal(await app.rows(), 1);
});

testWith(["DATABASE_URL"], "pruning deletes every expired key and no other", async () => {
  await using place = await freshPlace("postgres", { pooled: false });
  await (await startKeyed({ place })).stop();
  await place.sql`insert into tenon.idempotency (id, fingerprint, holder, expires_at)
    select n, '', gen_random_uuid(), now() - n * interval '1 hour' from generate_series(-1, 2500) n`;
  await using cleanup = new AsyncDisposableStack();
  const driver = cleanup.adopt(
    await PostgresDriver.open(place.env.DATABASE_URL, { connections: 2, preparedStatements: 0 }),
    (driver) => driver.close(),
  );
  await new SqlIdempotencyStore(driver).prune();
  assert.deepEqual((await place.sql`select id from tenon.idempotency`).map(({ id }) => id), ["-1"]);
});

testWith(["DATABASE_URL"], "leases are renewed while every connection for transactions is taken", async () => {
  await using place = await freshPlace("postgres", { migrated: [] });
  await using app = await startKeyed({ place, env: { DATABASE_POOL_SIZE: "2" } });
  const [holding, resume] = [Promise.withResolvers(), Promise.withResolvers()];
  app.before = () => holding.promise;
  app.after = () => resume.promise;
  const calls = ["a", "b", "c"].map((key) => app.call(Alpha.write, {}, keyed(key)));
  await until(() => app.runs === 3);
  holding.resolve();
  const earliestEnd = async () => +(await place.sql`select min(expires_at) from tenon.idempotency`)[0].min;
  try {
    for (let round = 0; round < 2; round++) {
      const before = await earliestEnd();
      await until(async () => await earliestEnd() > before, "a renewal", 10_000);
    }
  } finally {
    resume.resolve();
  }
  for (const result of await Promise.all(calls)) valueOf(result);
});
