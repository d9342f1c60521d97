import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { Logger } from "../../src/mediator/observe/log.ts";
import { RedisStore } from "../../src/stores/key-value/redis-store.ts";
import { outcomeOf, until } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { relay } from "../support/relay.ts";
import { startScripted } from "../support/scripts.ts";
import { redisUrl, testWith, uniqueName } from "../support/servers.ts";

testWith(["DATABASE_URL"], "a URL that asks for a writable server serves queries too", async () => {
  await using place = await freshPlace("postgres");
  const url = new URL(place.env.DATABASE_URL);
  url.searchParams.set("target_session_attrs", "read-write");
  await using app = await startScripted({ place, env: { DATABASE_URL: url.href } });
  assert.deepEqual(await app.texts(), []);
});

testWith(["DATABASE_URL"], "PostgreSQL is asked to notice a client that has vanished", async () => {
  await using app = await startScripted({ database: "postgres" });
  assert.deepEqual(await app.write(({ db }) => db.execute(sql`show tcp_keepalives_idle`)), [{
    tcp_keepalives_idle: "10",
  }]);
});

testWith(["DATABASE_URL"], "a cancel request that cannot reach PostgreSQL is no unhandled rejection", async () => {
  await using place = await freshPlace("postgres");
  using door = await relay(place.env.DATABASE_URL, 5432);
  await using app = await startScripted({ place, env: { DATABASE_URL: door.url } });
  const sleepers = async () =>
    (await place.sql`select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`)
      .length;
  const leaving = new AbortController();
  const calls = [app.query, app.command].map((call) =>
    call(({ db }) => db.execute(sql`select pg_sleep(2)`), { signal: leaving.signal })
  );
  await until(async () => await sleepers() === 2);
  door.refuse();
  leaving.abort();
  assert.deepEqual((await Promise.all(calls)).map(outcomeOf), ["CANCELLED", "CANCELLED"]);
  await until(async () => await sleepers() === 0);
});

testWith(["REDIS_URL"], "a Redis that has become a replica is left for the new primary", async () => {
  let demoted = false;
  using door = await relay(redisUrl, 6379, {
    answer: (bytes, number) =>
      demoted && number === 1 && /\r\ndel\r\n/i.test(bytes) ? "-READONLY This is a replica\r\n" : "",
  });
  const store = await RedisStore.open(door.url, {
    prefix: uniqueName(),
    log: new Logger(() => {}, "silent"),
    cacheBytes: 1 << 20,
    counters: 100,
  });
  using _closing = { [Symbol.dispose]: () => store.close() };
  await until(() => store.set("key", "stale", 60_000).then(() => true, () => false));
  demoted = true;
  await assert.rejects(store.delete(["key"]), /READONLY/);
  await until(() => store.get("key").then((value) => !value, () => false), "the invalidation to arrive", 10_000);
});
