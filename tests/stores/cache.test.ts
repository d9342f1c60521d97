import { fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { redisUrl, testWith, uniqueName } from "../support/servers.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";

const user = (id, roles = []) => ({ caller: { id, roles } });
const onRedis = (url = redisUrl) => ({ REDIS_URL: url, REDIS_PREFIX: uniqueName() });

/** Each run of the query answers with a new number, so an equal number is a hit. The command invalidates its text. */
async function startCached(options, cache, module) {
  const state = { runs: 0, inQuery: undefined, inCommand: undefined };
  const application = {
    modules: [alpha({
      ...module,
      read: {
        cache: { ttl: "1m", tags: ({ text }) => [text], ...cache },
        async handle(request, context) {
          const number = ++state.runs;
          return await state.inQuery?.(request, context) ?? ok({ number });
        },
      },
      write: {
        async handle({ text }, context) {
          context.invalidate(text);
          return await state.inCommand?.(context) ?? ok({});
        },
      },
    })],
  };
  const app = await startApp(application, options);
  return Object.assign(state, app, {
    get: async (text, options) => valueOf(await app.call(Alpha.read, { text }, options)).number,
    drop: (text, options) => app.call(Alpha.write, { text }, options),
  });
}

/** The number that the cache holds for `text`, once it holds one. */
const cachedAnswer = (app, text) =>
  until(async () => {
    const number = await app.get(text);
    return number === await app.get(text) && number;
  });

function testOnBothStores(name, body) {
  Deno.test(`${name}, in memory`, (t) => body({}, t));
  testWith(["REDIS_URL"], `${name}, on Redis`, (t) => body(onRedis(), t));
}

testOnBothStores("a cached query", async (env, t) => {
  await using app = await startCached({ env });
  const step = (name, body) => t.step(name, () => body().finally(() => app.inQuery = app.inCommand = undefined));

  await step("answers each request, user, set of roles and tenant on its own", async () => {
    const callers = [{}, user("ann"), user("bob"), user("ann", ["admin"]), { ...user("ann"), tenant: "acme" }];
    const ask = () => Promise.all([app.get("other"), ...callers.map((caller) => app.get("same", caller))]);
    const first = await ask();
    assert.equal(new Set(first).size, 6);
    assert.deepEqual(await ask(), first);
  });

  await step("is dropped by its tag, for every user, in that tenant only", async () => {
    const ask = async () => [
      await app.get("a", user("ann")),
      await app.get("a", user("bob")),
      await app.get("a", { tenant: "acme" }),
      await app.get("b"),
    ];
    const before = await ask();
    valueOf(await app.drop("a"));
    assert.deepEqual((await ask()).map((number, index) => number === before[index]), [false, false, true, true]);
  });

  await step("is kept while the command runs, and when it fails", async () => {
    const before = await app.get("kept");
    let during;
    app.inCommand = async () => (during = await app.get("kept"), fail("ABORTED", "NO", "No"));
    assert.equal(outcomeOf(await app.drop("kept")), "ABORTED");
    assert.deepEqual([during, await app.get("kept")], [before, before]);
  });

  await step("is neither read nor filled from inside a command", async () => {
    const before = await app.get("nested");
    let inside;
    app.inCommand = async ({ call }) => void (inside = valueOf(await call(Alpha.read, { text: "nested" })).number);
    valueOf(await app.drop("unrelated"));
    assert.notEqual(inside, before);
    assert.equal(await app.get("nested"), before);
  });

  await step("does not store or share a slow read that a write has overtaken", async () => {
    const [entered, resume] = [Promise.withResolvers(), Promise.withResolvers()];
    app.inQuery = () => (app.inQuery = undefined, entered.resolve(), resume.promise);
    const slow = app.get("raced");
    await entered.promise;
    valueOf(await app.drop("raced"));
    const fresh = await app.get("raced", { timeout: "5s" });
    resume.resolve();
    assert.notEqual(await slow, fresh);
    assert.equal(await app.get("raced"), fresh);
  });

  await step("runs once for concurrent misses, and gives each its own object", async () => {
    const runs = app.runs;
    const results = await Promise.all(Array.from({ length: 30 }, () => app.call(Alpha.read, { text: "herd" })));
    assert.equal(app.runs, runs + 1);
    assert.equal(new Set(results.map(valueOf)).size, 30);
  });

  await step("does not pass the first caller's cancellation on to those who wait", async () => {
    const [entered, leaving] = [Promise.withResolvers(), new AbortController()];
    app.inQuery = () => (app.inQuery = undefined, entered.resolve(), new Promise(() => {}));
    const leader = app.call(Alpha.read, { text: "left" }, { signal: leaving.signal });
    await entered.promise;
    const follower = app.call(Alpha.read, { text: "left" });
    assert.equal(outcomeOf(await app.call(Alpha.read, { text: "left" }, { timeout: "50ms" })), "DEADLINE_EXCEEDED");
    leaving.abort();
    assert.deepEqual([outcomeOf(await leader), outcomeOf(await follower)], ["CANCELLED", "OK"]);
  });

  await step("does not remember a failure", async () => {
    app.inQuery = () => (app.inQuery = undefined, fail("NOT_FOUND", "NONE", "None"));
    const ask = async () => outcomeOf(await app.call(Alpha.read, { text: "missing" }));
    assert.deepEqual([await ask(), await ask()], ["NOT_FOUND", "OK"]);
  });
});

testOnBothStores("a shared answer serves all users of one tenant", async (env) => {
  await using app = await startCached({ env }, { shared: true, tags: undefined });
  const first = await app.get("x", user("ann"));
  assert.equal(await app.get("x", user("bob")), first);
  assert.notEqual(await app.get("x", { ...user("ann"), tenant: "acme" }), first);
});

testOnBothStores("an answer ends with its lifetime, however often it is hit", async (env) => {
  await using app = await startCached({ env }, { ttl: "200ms" });
  const first = await cachedAnswer(app, "x");
  assert.ok(await until(async () => await app.get("x") > first, "a fresh answer", 10_000));
});

testOnBothStores("a sliding answer outlives an idle one, and ends at its cap", async (env) => {
  await using app = await startCached({ env }, { ttl: "600ms", slideUpTo: "1800ms" });
  await using plain = await startCached({}, { ttl: "700ms" });
  // A pause of this process can let the busy answer end too. One that does not slide would end in every round.
  const { key, busy, idle } = await until(async () => {
    const key = uniqueName();
    const [busy, idle] = [await app.get(key), await app.get(`idle ${key}`)];
    // An answer that does not slide, and was stored later, tells when the plain lifetime is over.
    const first = await plain.get(key);
    await until(async () => (await app.get(key), await plain.get(key) !== first));
    return await app.get(key) === busy && { key, busy, idle };
  }, "a busy answer to outlive its ttl");
  assert.notEqual(await app.get(`idle ${key}`), idle);
  await until(async () => await app.get(key) !== busy, "the cap");
});

Deno.test("the memory cache drops its oldest answers to stay within TENON_CACHE_BYTES", async () => {
  await using app = await startCached({ env: { TENON_CACHE_BYTES: "20000" } });
  app.inQuery = ({ text }) => ok({ number: app.runs, text: "x".repeat(text === "huge" ? 30_000 : 1000) });
  for (let index = 1; index <= 50; index++) await app.get(`key ${index}`);
  assert.notEqual(await app.get("huge"), await app.get("huge"));
  assert.equal(await app.get("key 50"), 50);
  assert.notEqual(await app.get("key 1"), 1);
});

testWith(["REDIS_URL"], "instances share answers and invalidations through Redis, within a prefix", async () => {
  const env = onRedis();
  await using one = await startCached({ env });
  await using two = await startCached({ env });
  await using stranger = await startCached({ env: onRedis() });
  [two.runs, stranger.runs] = [100, 200];
  assert.deepEqual([await one.get("x"), await two.get("x"), await stranger.get("x")], [1, 1, 201]);
  valueOf(await two.drop("x"));
  assert.deepEqual([await one.get("x"), await stranger.get("x")], [2, 201]);
});

testWith(["DATABASE_URL"], "without Redis, invalidations reach other instances through PostgreSQL", async (t) => {
  await using place = await freshPlace("postgres", { migrated: [] });
  await using proxy = await tcpProxy(place.env.DATABASE_URL, 5432);
  await using one = await startCached({ place, env: { DATABASE_URL: proxy.url } }, {}, { tables: true });
  await using two = await startCached({ place }, {}, { tables: true });

  await t.step("however many tags a command names", async () => {
    const [before, kept] = [await one.get("tag 499"), await one.get("kept")];
    two.inCommand = ({ invalidate }) => invalidate(...Array.from({ length: 500 }, (_, index) => `tag ${index}`));
    valueOf(await two.drop("x"));
    await until(async () => await one.get("tag 499") !== before, "the invalidation", 10_000);
    assert.equal(await one.get("kept"), kept);
  });

  await t.step("an instance that was cut off forgets what it holds", async () => {
    const before = await one.get("missed");
    proxy.down();
    valueOf(await two.drop("missed"));
    proxy.up();
    await until(async () => await one.get("missed") !== before, "the invalidation", 10_000);
  });
});

for (const outage of ["down", "stall"]) {
  const state = outage === "down" ? "down" : "stalled";

  testWith(["REDIS_URL"], `with Redis ${state}, calls answer, and lost invalidations are sent later`, async () => {
    await using proxy = await tcpProxy(redisUrl, 6379);
    const env = onRedis();
    await using cutOff = await startCached({ env: { ...env, REDIS_URL: proxy.url } });
    await using other = await startCached({ env });
    other.runs = 1000;
    const before = await cachedAnswer(other, "x");
    proxy[outage]();
    valueOf(await cutOff.drop("x", { timeout: "5s" }));
    for (let run = 1; run <= 50; run++) assert.equal(await cutOff.get("x", { timeout: "5s" }), run);
    assert.equal(cutOff.logs.filter(({ level }) => level === "warn").length, 1);
    assert.equal(await other.get("x"), before);
    proxy.up();
    await until(async () => await other.get("x") !== before, "the invalidation", 15_000);
    assert.notEqual(await cachedAnswer(cutOff, "x"), before);
  });

  testWith(["REDIS_URL"], `an application starts with Redis ${state}, and uses it once it answers`, async () => {
    await using proxy = await tcpProxy(redisUrl, 6379);
    proxy[outage]();
    await using app = await startCached({ env: onRedis(proxy.url) });
    assert.deepEqual([await app.get("x"), await app.get("x")], [1, 2]);
    proxy.up();
    await cachedAnswer(app, "x");
  });
}

testWith(["REDIS_URL"], "rate limits are shared through Redis, and hold per instance without it", async () => {
  await using proxy = await tcpProxy(redisUrl, 6379);
  const env = onRedis(proxy.url);
  const rateLimit = { limit: 5, per: "1m", by: "caller" };
  const application = {
    modules: [alpha({ read: { rateLimit }, write: { rateLimit: { ...rateLimit, count: "failures" } } })],
  };
  await using one = await startApp(application, { env });
  await using two = await startApp(application, { env });
  const burst = (method, caller) =>
    Promise.all(Array.from({ length: 16 }, (_, index) => [one, two][index % 2].call(method, {}, caller)));
  const allowed = (results) => results.filter(({ ok }) => ok).length;

  const results = await burst(Alpha.read, user("ann"));
  assert.equal(allowed(results), 5);
  const { failure } = results.find(({ ok }) => !ok);
  assert.equal(failure.code, "RESOURCE_EXHAUSTED");
  assert.ok(failure.retryAfterMs > 0 && failure.retryAfterMs <= 60_000);
  assert.equal(allowed(await burst(Alpha.read, { ...user("ann"), tenant: "acme" })), 5);
  for (let call = 0; call < 8; call++) valueOf(await [one, two][call % 2].call(Alpha.write, {}, user("ann")));
  proxy.down();
  assert.equal(allowed(await burst(Alpha.read, user("bob"))), 10);
});
