import { ok } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { ItemSchema } from "../../gen/probe/v1/probe_pb.ts";
import { outcomeOf, startApp, until, valueOf } from "../../support/apps.ts";
import { freshPlace } from "../../support/places.ts";
import { Alpha, alpha, alphaRows } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testWith } from "../../support/servers.ts";
import { tcpProxy } from "../../support/tcp-proxy.ts";

testWith(["DATABASE_URL"], "quick reads share a connection", async (t) => {
  await using place = await freshPlace("postgres", { pooled: false });
  // A connection for each read. Where all are busy, the driver may queue a read behind the slow one.
  await using app = await startScripted({ place, env: { TENON_TENANTS: "acme", DATABASE_POOL_SIZE: "24" } });
  /** It waits while the test holds the lock `key`. */
  const read = async (key, options) => {
    let row;
    const result = await app.query(async ({ db }) => {
      [row] = await db.execute(sql`
        select pg_backend_pid() as pid, tenon.current_tenant() as tenant, pg_advisory_xact_lock_shared(${key}::int)`);
    }, options);
    return { outcome: outcomeOf(result), ...row };
  };
  const burst = () => Promise.all([1, 1, 1, 1, 1, 1].map((key) => read(key)));
  // A busy machine makes any read look slow now and then.
  const shared = () => until(async () => new Set((await burst()).map(({ pid }) => pid)).size === 1, "one connection");

  await t.step("and each keeps its tenant", async () => {
    const tenants = ["acme", "default", "acme", "default", "default"];
    await until(async () => {
      const rows = await Promise.all(tenants.map((tenant) => read(1, { tenant })));
      assert.deepEqual(rows.map(({ tenant }) => tenant), tenants);
      return new Set(rows.map(({ pid }) => pid)).size === 1;
    });
  });

  await t.step("and those behind one that turns slow are answered while it runs", async () => {
    await shared();
    let slow;
    await place.sql.begin(async (holder) => {
      await holder`select pg_advisory_xact_lock(2)`;
      slow = read(2);
      assert.deepEqual([...new Set((await burst()).map(({ outcome }) => outcome))], ["OK"]);
      assert.equal(await Promise.race([slow, "running"]), "running");
    });
    assert.equal((await slow).outcome, "OK");
    await shared();
  });

  await t.step("and slow ones are interrupted when their callers leave, with their first copies", async () => {
    await shared();
    using holder = await place.sql.reserve();
    await holder`select pg_advisory_lock(3)`;
    const count = async () =>
      (await holder`select from pg_locks join pg_database d on d.oid = database
      where datname = current_database() and locktype = 'advisory' and not granted`).length;
    const leaving = new AbortController();
    const slow = [3, 3, 3].map((key) => read(key, { signal: leaving.signal }));
    await until(async () => await count() === 3);
    leaving.abort();
    assert.deepEqual((await Promise.all(slow)).map(({ outcome }) => outcome), ["CANCELLED", "CANCELLED", "CANCELLED"]);
    await until(async () => await count() === 0);
    await shared();
    await holder`select pg_advisory_unlock(3)`;
  });
});

testWith(["DATABASE_URL"], "a command with a write and an event takes two round trips", async () => {
  await using place = await freshPlace("postgres", { pooled: false });
  await using proxy = await tcpProxy(place.env.DATABASE_URL, 5432);
  const handle = async ({ text }, { db, emit }) => {
    await db.insert(alphaRows).values({ text });
    emit(ItemSchema, {}, { key: `key of ${text}` });
    return ok({});
  };
  const modules = [alpha({ tables: true, emits: [ItemSchema], write: { handle } })];
  // Without prepared statements, each write shows its SQL.
  await using app = await startApp({ modules }, {
    place,
    env: { DATABASE_URL: proxy.url, DATABASE_MAX_PREPARED_STATEMENTS: "0" },
  });
  valueOf(await app.call(Alpha.write, { text: "first" }));
  valueOf(await app.call(Alpha.write, { text: "second" }));
  assert.match(proxy.sent.findLast((write) => /insert into "alpha"/.test(write)), /begin.*insert/s);
  assert.match(proxy.sent.findLast((write) => write.includes("key of second")), /key of second.*commit/s);

  await place.sql`alter table tenon.outbox add check (envelope ->> 'key' <> 'key of refused')`;
  assert.equal(outcomeOf(await app.call(Alpha.write, { text: "refused" })), "INTERNAL");
  valueOf(await app.call(Alpha.write, { text: "third" }));
  const rows = await place.sql`select text from alpha.rows order by text`;
  assert.deepEqual(rows.map(({ text }) => text), ["first", "second", "third"]);
});
