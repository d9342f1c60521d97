// Instances of two releases on one database. In most, the old one handles notes, and the new one items too.
import { consumer, job, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { until } from "../../support/apps.ts";
import { count, FAST_POLLING, Item, Note, range, testEverywhere, testOn, testOnServers } from "../rig.ts";

const HOUR = 3_600_000;
const SHORT_GRACE = { ...FAST_POLLING, TENON_EVENTS_HANDLER_GRACE: "200ms" };

/** `seen` gets each run of a handler, as "note 1" or "item 2", under its event's key. */
function releases() {
  const seen = {};
  const record = (text, { event }) => void (seen[event.key] ??= []).push(`${text}${event.attempt > 1 ? " again" : ""}`);
  const note = onEvent(Note, ({ number }, context) => record(`note ${number}`, context));
  const item = onEvent(Item, ({ quantity }, context) => record(`item ${quantity}`, context));
  const declare = (...events) => [consumer("notes", events, { attempts: 1 })];
  return { seen, old: declare(note), next: declare(note, item) };
}

/** Emits events such as "note 1" for each key. */
function send(app, keys, ...events) {
  return app.command(({ emit }) => {
    for (const key of keys) {
      for (const [kind, text] of events.map((event) => event.split(" "))) {
        if (kind === "note") emit(Note, { number: Number(text) }, { key });
        else emit(Item, { quantity: Number(text) }, { key });
      }
    }
  });
}

const setAside = async (app) => (await app.admin.backlog()).setAside.map(({ type, count }) => [type, count]);
const expire = (app, set) => app.sql(`update tenon.readers set ${set}`);

testOnServers(
  "three old instances leave a new type to the one new instance, and keep each key's order",
  async (rig) => {
    const { seen, old, next } = releases();
    const apps = [await rig.start(old), await rig.start(old), await rig.start(old), await rig.start(next)];
    const events = range(6).map((n) => `${n % 2 ? "item" : "note"} ${n}`);
    await Promise.all(range(12).map((key) => send(apps[key % 4], [`${key}`], ...events)));
    await until(() => Object.values(seen).flat().length >= 72);
    assert.deepEqual(Object.values(seen), range(12).map(() => events));
  },
);

testOn(["PostgreSQL"], "an old instance that finishes the event in front wakes the new one", async (rig) => {
  const [begun, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const old = await rig.start([consumer("notes", [onEvent(Note, () => (begun.resolve(), gate.promise))])]);
  await old.note("k", 1);
  await begun.promise;
  const { seen, next } = releases();
  const newer = await rig.start(next);
  await send(old, ["k"], "item 2");
  await until(async () => (await old.admin.backlog()).consumers[0].pending === 2);
  await newer.bus.settle();
  gate.resolve();
  assert.deepEqual(await until(() => seen.k, "the item", 10_000), ["item 2"]);
});

testOnServers("a key waits for a release that ran lately, and other keys go on", async (rig) => {
  const { seen, old, next } = releases();
  await (await rig.start(next)).stop();
  const app = await rig.start(old);
  await expire(app, "since = now() - interval '1 day'");
  await send(app, ["held"], "item 1", "note 2");
  await send(app, ["free"], "note 1");
  await until(() => seen.free);
  await app.bus.settle();
  assert.deepEqual([seen.held, await setAside(app)], [undefined, []]);
  await rig.start(next);
  await until(() => seen.held?.length === 2);
  assert.deepEqual(seen.held, ["item 1", "note 2"]);
});

testOn(["PostgreSQL"], "after an outage of all instances, the first to return waits for the others", async (rig) => {
  const { seen, old, next } = releases();
  const gone = await rig.start(next);
  await gone.stop();
  await rig.place.sql`update tenon.readers set awaited_until = now() - interval '1 hour'`;
  const app = await rig.start(old);
  await send(app, ["k"], "item 1", "note 2");
  await app.bus.settle();
  assert.deepEqual([seen.k, await setAside(app)], [undefined, []]);
  await expire(app, "since = now() - interval '3 minutes'");
  await app.settle();
  assert.deepEqual(seen.k, ["note 2"]);
});

testEverywhere(
  "after a rollback events are set aside, and are applied in order if the handler returns",
  async (rig) => {
    const { seen, old, next } = releases();
    await (await rig.start(next, { env: SHORT_GRACE })).stop();
    const app = await rig.start(old, { env: SHORT_GRACE });
    await send(app, ["a", "b"], "item 1", "note 2", "item 3", "item 4", "note 5");
    await until(() => Object.values(seen).flat().length === 4);
    await app.settle();
    assert.deepEqual(await setAside(app), [[Item.typeName, 6]]);
    assert.deepEqual((await app.admin.backlog()).consumers, [{
      consumer: "beta.notes",
      pending: 0,
      retrying: 0,
      dead: 0,
    }]);
    const warnings = () => app.logs.filter(({ message }) => /set aside.*tenon events forget beta.notes/.test(message));
    assert.equal((await until(() => warnings().length > 0 && warnings())).length, 1);
    await app.stop();

    const again = await rig.start(next);
    await send(again, ["a", "b"], "item 6");
    await until(() => Object.values(seen).flat().length === 12);
    for (const key of ["a", "b"]) {
      assert.deepEqual(seen[key], [
        "note 2",
        "note 5",
        "item 1",
        "item 3",
        "item 4",
        "item 6",
      ]);
    }
  },
);

testOn(["PostgreSQL"], "events that come back go before later ones that wait, however many they are", async (rig) => {
  const { seen, old, next } = releases();
  await (await rig.start(next, { env: SHORT_GRACE })).stop();
  const app = await rig.start(old, { env: SHORT_GRACE });
  await send(app, range(450).map(String), "item 1");
  await until(async () => (await setAside(app))[0]?.[1] === 450);
  await app.stop();
  const producer = await rig.start(next, { env: { TENON_MODULES: "alpha", TENON_REMOTE_BETA: "http://127.0.0.1:1" } });
  await send(producer, ["0", "449"], "item 2");
  await producer.stop();
  await rig.start(next);
  await until(() => Object.values(seen).flat().length === 452);
  assert.deepEqual([seen[0], seen[449]], [["item 1", "item 2"], ["item 1", "item 2"]]);
});

testOn(["PostgreSQL"], "a type whose handler has yet to start is waited for", async (rig) => {
  const { seen, old, next } = releases();
  const app = await rig.start(old);
  await expire(app, "since = now() - interval '1 day'");
  const producer = await rig.start(next, { env: { TENON_MODULES: "alpha", TENON_REMOTE_BETA: "http://127.0.0.1:1" } });
  await send(producer, ["k"], "item 1", "note 2");
  await producer.bus.settle();
  for (const _ of range(2)) await app.bus.settle();
  await rig.start(next);
  await until(() => seen.k?.length === 2);
  assert.deepEqual(seen.k, ["item 1", "note 2"]);
});

testOn(
  ["PostgreSQL"],
  "forget spares what a running release handles, and frees the keys once it has gone",
  async (rig) => {
    const { seen, old, next } = releases();
    const newer = await rig.start([...next, consumer("added", []), job("tick", { every: "1h", handle() {} })]);
    const app = await rig.start(old);
    await assert.rejects(
      app.admin.forget({ consumer: "beta.notes" }),
      /still runs beta.notes, and handles probe.v1.Item/,
    );
    await assert.rejects(app.admin.forget({ consumer: "beta.tick" }), /still runs beta.tick\. Nothing/);
    assert.equal((await app.sql("select from tenon.jobs")).length, 1);
    await newer.stop();

    await send(app, ["k"], "item 1", "note 2", "item 3", "note 4");
    await app.bus.settle();
    assert.equal(await app.admin.forget({ consumer: "beta.notes" }), 2);
    await send(app, ["k"], "item 5", "note 6");
    await until(() => seen.k?.length === 3);
    assert.deepEqual(seen.k, ["note 2", "note 4", "note 6"]);
  },
);

testOnServers("a new consumer gets what old instances emit, also while its release is rolled back", async (rig) => {
  const added = [consumer("added", [onEvent(Note, ({ text }, context) => count(context, text))])];
  const app = await rig.start([]);
  const first = await rig.start(added);
  await app.note("k", 1);
  await until(() => app.counted("k"));
  await first.stop();
  await app.note("k", 2);
  await app.command(({ emit }) => emit(Note, { text: "k" }, { key: "k", after: "1h" }));
  rig.advance(HOUR);
  app.bus.poll();
  await until(async () => (({ outbox, delayed }) => outbox + delayed === 0)(await app.admin.backlog()));
  await rig.start(added);
  await until(async () => await app.counted("k") === 3);
});

testOn(["RabbitMQ"], "a consumer that has gone with its release is warned of", async (rig) => {
  await (await rig.start(releases().old)).stop();
  await rig.place.sql`update tenon.readers set awaited_until = now()`;
  const { logs } = await rig.start([]);
  await until(() =>
    logs.some(({ message }) => /No instance has the consumer beta.notes.*delete its queue/.test(message))
  );
});

/** The statements with which Tenon 0.1.0 subscribes and works. `work` answers with the types that it was given. */
function tenon01({ place: { sql } }) {
  return {
    subscribe: (type) =>
      sql`insert into tenon.subscriptions (type, consumer) values (${type.typeName}, 'beta.notes') on conflict do nothing`,
    async work(consumer = "beta.notes") {
      const rows = await sql`select * from tenon.claim(${consumer}, 16, 4000)`;
      for (const { seq } of rows) await sql`select tenon.finish(${seq}, null)`;
      return rows.map(({ envelope }) => envelope.type);
    },
  };
}

testOn(["PostgreSQL"], "Tenon 0.1.0 is given only the types that it has subscribed to", async (rig) => {
  const { seen, next } = releases();
  await (await rig.start(next)).stop();
  const older = tenon01(rig);
  await older.subscribe(Note);
  const app = await rig.start(next, { env: { TENON_MODULES: "alpha", TENON_REMOTE_BETA: "http://127.0.0.1:1" } });
  await send(app, ["k"], "note 1", "item 2", "note 3");
  await app.bus.settle();
  assert.deepEqual([await older.work(), await older.work(), await older.work()], [[Note.typeName], [], []]);

  // Left alone with the database, it goes on too.
  await expire(app, "awaited_until = now(), since = now() - interval '3 minutes'");
  assert.deepEqual([await older.work(), await older.work()], [[], [Note.typeName]]);
  await rig.start(next);
  assert.deepEqual(await until(() => seen.k), ["item 2"]);
});

testOn(["PostgreSQL"], "a type that only Tenon 0.1.0 still handles is left to it", async (rig) => {
  const { seen, old } = releases();
  const app = await rig.start(old, { env: FAST_POLLING });
  const older = tenon01(rig);
  await older.subscribe(Item);
  await older.work();
  await expire(app, "since = now() - interval '1 day'");
  await send(app, ["k"], "item 1", "note 2");
  await app.bus.settle();
  assert.deepEqual([seen.k, await older.work()], [undefined, [Item.typeName]]);
  assert.deepEqual(await until(() => seen.k), ["note 2"]);
});

testOn(["PostgreSQL"], "a running instance restores a subscription that Tenon 0.1.0 has forgotten", async (rig) => {
  const app = await rig.start(releases().next, { env: SHORT_GRACE });
  await app.sql("delete from tenon.subscriptions where type = $1", Item.typeName);
  await until(async () => (await app.sql("select from tenon.subscriptions where not by_0_1")).length === 2);
});
