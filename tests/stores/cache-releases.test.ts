// Cached answers and rate-limit counters that two releases share.
import { anyone, command, defineModule, ok, query } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { contract } from "../support/contracts.ts";
import { freshPlace } from "../support/places.ts";
import { testWith, uniqueName } from "../support/servers.ts";

const MESSAGES = { Request: "string text = 1", Line: "string sku = 1", Response: "int32 run = 1; Line line = 2" };
const CACHE = { ttl: "1m", tags: ["all"] };

const onRedis = () => ({ env: { REDIS_URL: Deno.env.get("REDIS_URL"), REDIS_PREFIX: uniqueName() } });

/** Gives a function that starts a release. Answers of all releases are numbered by `run`. */
function releases(options) {
  let run = 0;
  return async (look, messages) => {
    const methods = contract({ ...MESSAGES, ...messages });
    const handlers = [
      query(methods.look, { access: anyone, handle: () => ok({ run: ++run, line: { unit: "kg" } }), ...look }),
      command(methods.place, { access: anyone, handle: (_request, { invalidate }) => (invalidate("all"), ok({})) }),
    ];
    const app = await startApp({ modules: [defineModule({ name: "till", handlers })] }, options);
    const ask = (text) => app.call(methods.look, { text });
    return { ...app, ask, look: (text) => ask(text).then(valueOf), drop: () => app.call(methods.place, {}) };
  };
}

testWith(["REDIS_URL"], "releases share answers only under one contract, and invalidations always", async () => {
  const start = releases(onRedis());
  await using old = await start({ cache: CACHE });
  await using same = await start({ cache: CACHE });
  await using brief = await start({ cache: { ...CACHE, ttl: "30s" } });
  await using next = await start({ cache: CACHE }, { Line: "string sku = 1; string unit = 2" });
  const runs = () => Array.fromAsync([old, same, brief, next], async (app) => (await app.look()).run);
  assert.deepEqual([await runs(), await runs()], [[1, 1, 2, 3], [1, 1, 2, 3]]);
  assert.equal((await next.look()).line.unit, "kg");
  await old.drop();
  assert.deepEqual(await runs(), [4, 4, 5, 6]);
  await next.drop();
  assert.deepEqual(await runs(), [7, 7, 8, 9]);
});

testWith(["DATABASE_URL"], "a release that caches nothing still invalidates for one that does", async () => {
  await using place = await freshPlace("postgres", { migrated: [] });
  const start = releases({ place });
  await using old = await start({});
  await using next = await start({ cache: CACHE });
  assert.deepEqual([(await next.look()).run, (await next.look()).run], [1, 1]);
  await old.drop();
  await until(async () => (await next.look()).run === 2, "the invalidation", 10_000);
});

Deno.test("requests whose validated values are private do not share an answer", async () => {
  class Name {
    #text;
    constructor(text) {
      this.#text = text;
    }
  }
  const input = v.object({ text: v.pipe(v.string(), v.transform((text) => new Name(text))) });
  await using app = await releases()({ cache: CACHE, input });
  assert.deepEqual(await Array.fromAsync(["a", "b", "a"], async (text) => (await app.look(text)).run), [1, 2, 1]);
});

testWith(["REDIS_URL"], "a rate limit keeps its own counter when rules are added, moved or changed", async () => {
  const start = releases(onRedis());
  const [burst, daily] = [{ limit: 3, per: "2m", by: "address" }, { limit: 100, per: "10m", by: "address" }];
  await using old = await start({ rateLimit: [daily, burst] });
  await using moved = await start({
    rateLimit: [{ limit: 2, per: "1m", by: "address" }, { ...burst, per: "120s" }, daily],
  });
  await using changed = await start({ rateLimit: [{ limit: 1, per: "30s", by: "address" }] });
  const outcomes = await Array.fromAsync([old, old, moved, changed], (app) => app.ask().then(outcomeOf));
  assert.deepEqual(outcomes, ["OK", "OK", "OK", "OK"]);
  const [shared, own] = [await moved.ask(), await changed.ask()].map(({ failure }) => failure.retryAfterMs);
  assert.ok(shared > 60_000 && shared <= 120_000 && own <= 30_000, `${shared}, ${own}`);
});
