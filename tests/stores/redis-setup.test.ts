// Redis as somebody else runs it: a cluster, a user with few rights, one that is full.
import assert from "node:assert/strict";
import { RedisStore } from "../../src/stores/key-value/redis-store.ts";
import { relay } from "../support/relay.ts";
import { redisUrl, testWith, uniqueName } from "../support/servers.ts";

async function open(url) {
  const logs = [];
  const log = new Proxy({}, { get: (_, level) => (text, fields) => logs.push(`${level} ${text}: ${fields?.cause}`) });
  const store = await RedisStore.open(url, { prefix: uniqueName(), log, cacheBytes: 1 << 20, counters: 100 });
  return { store, logs, [Symbol.dispose]: () => store.close() };
}

async function assertUnused({ store, logs }, cause) {
  assert.match(logs.join("\n"), cause);
  await assert.rejects(store.set("key", "value", 1000));
  assert.equal((await store.take("counter", 1, 1000)).allowed, true);
  assert.equal(logs.length, 1);
}

testWith(["REDIS_URL"], "a database number that Redis does not have is not taken for 0", async () => {
  for (const number of ["999999", "cache"]) {
    using opened = await open(new URL(`/${number}`, redisUrl).href);
    await assertUnused(opened, /^error Redis refuses.*out of range/);
  }
});

testWith(["REDIS_URL"], "a cluster, which would keep answers and refuse to drop them, is not used", async () => {
  const answer = (bytes) => /\r\neval\r\n/i.test(bytes) && "-CROSSSLOT Keys in request don't hash to the same slot\r\n";
  using door = await relay(redisUrl, 6379, { answer });
  using opened = await open(door.url);
  await assertUnused(opened, /^error Redis refuses.*Cluster is not supported/);
});

testWith(["REDIS_URL"], "a Redis that is full still gets invalidations at once", async () => {
  let full = false;
  const answer = (bytes) => full && /\r\nset\r\n/i.test(bytes) && "-OOM command not allowed\r\n";
  using door = await relay(redisUrl, 6379, { answer });
  using opened = await open(door.url);
  const { store, logs } = opened;
  await store.set("key", "stale", 60_000);
  full = true;
  for (const key of ["other", "key"]) {
    await assert.rejects(store.set("other", "value", 60_000), /OOM/);
    await store.delete([key]);
  }
  assert.equal(await store.get("key"), undefined);
  assert.match(logs.join("\n"), /^warn Redis is full.*maxmemory-policy.*$/);
});
