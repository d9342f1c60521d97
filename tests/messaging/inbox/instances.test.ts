import { consumer, fail, onEvent } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { until } from "../../support/apps.ts";
import { tcpProxy } from "../../support/tcp-proxy.ts";
import { count, FAST_POLLING, Note, range, testEverywhere, testOn, testOnServers } from "../rig.ts";

const counting = (options) => consumer("notes", [onEvent(Note, ({ text }, context) => count(context, text))], options);
const expireLeases = (app) => app.sql("update tenon.inbox set due_at = now() where due_at is not null");

testOnServers("an outbox row that commits after a later one is delivered too", async (rig) => {
  const app = await rig.start([counting()], { env: FAST_POLLING });
  const envelope = { id: "evt_4", type: Note.typeName, key: "4", tenant: "default", requestId: "r" };
  const stored = JSON.stringify({ ...envelope, emittedAt: new Date(), payload: btoa("\n\x04four") });
  await rig.place.sql.begin(async (slow) => {
    await slow`insert into tenon.outbox (envelope) values (${stored}::text::jsonb)`;
    await app.note("five", 1);
    await until(() => app.counted("five"));
    assert.equal(await app.counted("four"), 0);
  });
  assert.equal(await until(() => app.counted("four")), 1);
});

testOnServers("two instances relay each row once, share the work, and keep each key's order", async (rig) => {
  const seen = [];
  const busy = new Set();
  const bothBusy = Promise.withResolvers();
  const record = (instance) =>
    consumer("notes", [onEvent(Note, async ({ text, number }) => {
      if (busy.add(instance).size === 2) bothBusy.resolve();
      await bothBusy.promise;
      seen.push({ text, number });
    })], { concurrency: 2 });
  const env = { TENON_EVENTS_BATCH_SIZE: "3" };
  const apps = [await rig.start([record(0)], { env }), await rig.start([record(1)], { env })];
  await Promise.all(
    range(24).map(async (key) => {
      for (const turn of range(3)) await apps[(key + turn) % 2].note(`${key}`, turn * 2, turn * 2 + 1);
    }),
  );
  await until(() => seen.length >= 144);
  await apps[0].settle();
  for (const notes of Map.groupBy(seen, ({ text }) => text).values()) {
    assert.deepEqual(notes.map(({ number }) => number), range(6));
  }
  // A copy that the inbox refuses still uses up a number.
  assert.deepEqual(await apps[0].sql("select last_value::int from tenon.inbox_seq_seq"), [{ last_value: 144 }]);
});

testOnServers("an event is applied once though its lease runs out and two instances run it", async (rig) => {
  const both = Promise.withResolvers();
  let running = 0;
  const racing = consumer("notes", [onEvent(Note, async (_note, context) => {
    if (++running === 2) both.resolve();
    await both.promise;
    await count(context, "raced");
  })]);
  const apps = [await rig.start([racing]), await rig.start([racing])];
  await apps[0].note("k", 1);
  await until(async () => {
    await expireLeases(apps[0]);
    for (const app of apps) app.bus.poll();
    return running === 2;
  });
  await Promise.all(apps.map((app) => app.settle()));
  assert.equal(await apps[0].counted("raced"), 1);
});

testOn(["PostgreSQL"], "an attempt that fails on two instances at once counts once", async (rig) => {
  const both = Promise.withResolvers();
  let running = 0;
  const failing = consumer("notes", [onEvent(Note, async () => {
    if (++running === 2) both.resolve();
    await both.promise;
    return fail("ABORTED", "NO", "No");
  })], { backoff: "1m" });
  const apps = [await rig.start([failing]), await rig.start([failing])];
  await apps[0].note("k", 1);
  await until(async () => {
    await expireLeases(apps[0]);
    for (const app of apps) app.bus.poll();
    return running === 2;
  });
  await Promise.all(apps.map((app) => app.stop()));
  assert.deepEqual([...await rig.place.sql`select attempts from tenon.inbox`], [{ attempts: 1 }]);
});

testOnServers(
  "a consumer that dies between its write and its commit writes once, and loses no attempt",
  async (rig) => {
    await using proxy = await tcpProxy(rig.env.DATABASE_URL, 5432);
    const attempts = [];
    const dying = consumer("notes", [onEvent(Note, async (_note, context) => {
      await count(context, "written");
      if (attempts.push(context.event.attempt) === 1) proxy.down();
    })]);
    const doomed = await rig.start([dying], { env: { DATABASE_URL: proxy.url } });
    await doomed.note("k", 1);
    await until(() => attempts.length === 1);
    const heir = await rig.start([dying], { env: FAST_POLLING });
    await expireLeases(heir);
    assert.equal(await until(() => heir.counted("written")), 1);
    assert.deepEqual(attempts, [1, 1]);
    proxy.up();
    await doomed.stop();
  },
);

testOn(["PostgreSQL"], "the next event of a key is woken though another key's commit overtakes", async (rig) => {
  const app = await rig.start([consumer("notes", [onEvent(Note, async ({ text, number }, context) => {
    await count(context, `${text} ${number}`);
    if (text === "quick") await until(async () => (await rig.place.sql`select from pg_locks where not granted`).length);
    else if (number === 1) await context.db.execute(sql`insert into beta.slow values (1)`);
  })])]);
  // The commit of a row in this table waits for a lock that the test holds.
  await rig.place.sql.unsafe(`
    create table beta.slow (n int);
    grant all on beta.slow to public;
    create function beta.wait() returns trigger language plpgsql as 'begin perform pg_advisory_xact_lock(7); return null; end';
    create constraint trigger wait after insert on beta.slow initially deferred for each row execute function beta.wait();
    select pg_advisory_lock(7)`);
  await app.command(({ emit }) => {
    for (const [text, number] of [["slow", 1], ["slow", 2], ["quick", 1]]) emit(Note, { text, number }, { key: text });
  });
  await until(() => app.counted("quick 1"));
  await app.counted("slow 2");
  await rig.place.sql`select pg_advisory_unlock(7)`;
  assert.equal(await until(() => app.counted("slow 2"), "the next event", 10_000), 1);
});

testOnServers("events wait for a consumer whose process has never run", async (rig) => {
  const env = { TENON_MODULES: "alpha", TENON_REMOTE_BETA: "http://127.0.0.1:1" };
  const producer = await rig.start([counting()], { env });
  await producer.note("early", 1, 2);
  await until(async () => (await producer.admin.backlog()).outbox === 0);
  await producer.stop();
  const app = await rig.start([counting()]);
  await until(async () => await app.counted("early") === 2);
});

testEverywhere("a stop finishes the running event, and the next start applies the rest at once", async (rig) => {
  const gate = Promise.withResolvers();
  let begun = 0;
  const slow = consumer("notes", [onEvent(Note, async (_note, context) => {
    begun++;
    await gate.promise;
    await count(context, "all");
  })], { concurrency: 1 });
  const first = await rig.start([slow]);
  await first.command(({ emit }) => range(10).forEach(() => emit(Note, {})));
  await until(() => begun === 1);
  const stopping = first.stop();
  setTimeout(gate.resolve);
  await stopping;
  assert.ok(begun < 10);
  const second = await rig.start([slow]);
  await until(async () => await second.counted("all") === 10);
  assert.equal(begun, 10);
});

testOn(["PostgreSQL"], "a handler that never ends does not keep the process from stopping", async (rig) => {
  let begun = false;
  const stuck = consumer("notes", [onEvent(Note, () => new Promise(() => begun = true))], { timeout: "2s" });
  const first = await rig.start([stuck], { env: { TENON_SHUTDOWN_TIMEOUT: "50ms" } });
  await first.note("kept", 1);
  await until(() => begun);
  await first.stop();
  assert.match(JSON.stringify(first.logs), /work unfinished/);
  const second = await rig.start([counting()], { env: FAST_POLLING });
  await expireLeases(second);
  assert.equal(await until(() => second.counted("kept")), 1);
});
