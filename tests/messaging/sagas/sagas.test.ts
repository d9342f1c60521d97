import { consumer, fail, onEvent, saga, sagaTable } from "@tenon/core";
import { pgSchema } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { until } from "../../support/apps.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { deadLetters, Item, Note, range, Reply, testEverywhere, testOn, testOnServers } from "../rig.ts";

const MINUTE = 60_000;
const runs = sagaTable(pgSchema("beta"), "runs");
const TABLE = `create table beta.runs (
  tenant text not null default tenon.current_tenant(), id text not null, status text not null, state jsonb not null,
  compensations jsonb not null, timeout_id text, started_at timestamptz not null, finished_at timestamptz,
  primary key (tenant, id))`;

/** An item starts the saga of its name. A note is a step of the saga named by its text, and does what its pin says. */
async function sagaStarter(rig, { timesOut = true, ...options } = {}) {
  const migrations = await migrationFolder(rig.env.TENON_DATA_DIR, { "0000_runs": TABLE });
  const undone = [];
  const steps = saga("steps", runs, ({ start, on, onTimeout }) => [
    start(Item, { by: ({ name }) => name, state: () => ({ seen: [] }) }, (_item, { saga }) => saga.timeout("10m")),
    on(Note, ({ number, pin }, { saga, event }) => {
      saga.state = { seen: [...saga.state.seen, number] };
      saga.undoWith(Reply, { text: saga.id, number });
      if (pin === "extend") saga.timeout("1h");
      if (pin === "complete" || pin === "compensate") saga[pin]();
      if (pin === "stumble" && event.attempt === 1) return (saga.complete(), fail("ABORTED", "NO", "No"));
    }, { by: ({ text }) => text }),
    ...timesOut ? [onTimeout(({ saga }) => saga.compensate())] : [],
  ], { backoff: "20ms", ...options });
  const undo = consumer("undo", [onEvent(Reply, ({ text, number }) => void undone.push(`${text} ${number}`))]);

  return async () => {
    const app = await rig.start([steps], { migrations, alphaHandlers: [undo], env: { TENON_TENANTS: "acme" } });
    const find = async (id, tenant = "default") =>
      (await app.sql(
        "select status, state -> 'seen' as seen from beta.runs where (tenant, id) = ($1, $2)",
        tenant,
        id,
      ))[0];
    return {
      ...app,
      find,
      undone: (id) => undone.filter((entry) => entry.startsWith(`${id} `)),
      /** Emits in one command: "start", or `[number, pin]` for a step. */
      send: (id, events, { key = id, tenant } = {}) =>
        app.command(({ emit }) => {
          for (const event of events) {
            if (event === "start") emit(Item, { name: id }, { key });
            else emit(Note, { text: id, number: event[0], pin: event[1] }, { key });
          }
        }, { tenant }),
      /** Waits until the saga has seen so many steps, or has this status. */
      reaches: (id, goal) =>
        until(
          async () => {
            const run = await find(id);
            return [run?.status, run?.seen.length].includes(goal) && run;
          },
          `${id} to reach ${goal}`,
          15_000,
        ),
    };
  };
}

testEverywhere("a saga", async (rig, t) => {
  const app = await (await sagaStarter(rig, { attempts: 7 }))();

  await t.step("keeps its state, undoes a failed step, and ignores a second start and late events", async () => {
    await app.send("a", ["start", [1], "start", [2, "stumble"], [3, "complete"], [4], "start"]);
    await app.reaches("a", "completed");
    await app.settle();
    assert.deepEqual(await app.find("a"), { status: "completed", seen: [1, 2, 3] });
    assert.deepEqual([app.undone("a"), (await app.admin.backlog()).delayed], [[], 0]);
  });

  await t.step("is compensated with its events, the last first", async () => {
    await app.send("b", ["start", [1], [2, "stumble"], [3, "compensate"], [4, "compensate"]]);
    await until(() => app.undone("b").length >= 3);
    assert.deepEqual(app.undone("b"), ["b 3", "b 2", "b 1"]);
  });

  await t.step("waits with an early event of another key", async () => {
    await app.send("c", [[1]], { key: "elsewhere" });
    await until(async () => (await app.admin.backlog()).consumers.some(({ retrying }) => retrying === 1));
    await app.send("c", ["start"]);
    assert.deepEqual((await app.reaches("c", 1)).seen, [1]);
  });

  await t.step("begins although early events of its own key are in front, and keeps their order", async () => {
    await app.send("d", [[1], [2], "start", [3]]);
    assert.deepEqual((await app.reaches("d", 3)).seen, [1, 2, 3]);
  });

  await t.step("is one for each tenant", async () => {
    await app.send("a", ["start", [7]], { tenant: "acme" });
    await until(async () => (await app.find("a", "acme"))?.seen[0] === 7);
    assert.deepEqual((await app.find("a")).seen, [1, 2, 3]);
  });

  await t.step("times out at the last timeout that it set", async () => {
    await app.send("e", ["start", [1]]);
    await app.send("f", ["start", [1, "extend"]]);
    await Promise.all([app.reaches("e", 1), app.reaches("f", 1)]);
    rig.advance(11 * MINUTE);
    await app.settle();
    await until(() => app.undone("e").length === 1);
    assert.equal((await app.find("f")).status, "running");
    rig.advance(60 * MINUTE);
    await app.settle();
    await app.reaches("f", "compensated");
  });

  await t.step("is pruned after its retention, when another ends", async () => {
    rig.advance(8 * 24 * 60 * MINUTE);
    await app.send("g", ["start", [1, "complete"]]);
    await app.reaches("g", "completed");
    assert.equal(await app.find("a"), undefined);
  });
});

testOnServers("events that race on two instances take turns, and a saga ends once", async (rig) => {
  const launch = await sagaStarter(rig);
  const apps = [await launch(), await launch()];
  const [app] = apps;
  const race = (events) => Promise.all(events.map((event, n) => apps[n % 2].send("r", [event], { key: `${n}` })));
  await race(["start", "start", "start", "start"]);
  await app.reaches("r", "running");
  await race(range(20).map((number) => [number]));
  assert.deepEqual((await app.reaches("r", 20)).seen.toSorted((a, b) => a - b), range(20));

  rig.advance(11 * MINUTE);
  await Promise.all([race(range(6).map((number) => [20 + number, "compensate"])), app.settle()]);
  const { seen } = await app.reaches("r", "compensated");
  await until(() => app.undone("r").length >= seen.length);
  await app.settle();
  assert.ok(seen.length <= 21);
  assert.deepEqual(app.undone("r"), seen.toReversed().map((number) => `r ${number}`));
});

testOn(["PostgreSQL"], "an event whose saga never begins becomes a dead letter", async (rig) => {
  const app = await (await sagaStarter(rig, { attempts: 2 }))();
  await app.command(({ emit }) => {
    emit(Note, { text: "never" }, { key: "k" });
    emit(Item, { name: "other" }, { key: "k" });
  });
  assert.match((await deadLetters(app, "beta.steps"))[0].error, /SAGA_NOT_STARTED/);
  await app.reaches("other", "running");
});

testOn(["PostgreSQL"], "a timeout that no step would hear is refused", async (rig) => {
  const app = await (await sagaStarter(rig, { timesOut: false, attempts: 1 }))();
  await app.send("a", ["start"]);
  await app.settle();
  assert.match((await app.admin.list({ limit: 1 }))[0].error, /has no onTimeout step/);
});

testOn(["PostgreSQL"], "every key that emit takes can name a saga and a compensation", async (rig) => {
  const migrations = await migrationFolder(rig.env.TENON_DATA_DIR, { "0000_runs": TABLE });
  const steps = saga("steps", runs, ({ start }) => [
    start(Item, { state: () => ({}) }, (_item, { saga }) => saga.undoWith(Reply, {}, { key: "\0\ud800" })),
  ], { attempts: 1 });
  const app = await rig.start([steps], { migrations });
  // Too varied for PostgreSQL to compress.
  const text = (length, first) => String.fromCodePoint(...range(length).map((n) => first + n ** 3 % 20_011));
  const keys = [text(341, 0x4e00), text(256, 0x2_0000), "\0\ud800", text(1024, 0x4e00)];
  const taken = [];
  for (const key of keys) taken.push((await app.command(({ emit }) => emit(Item, {}, { key }))).ok);
  await app.settle();
  assert.deepEqual(await app.admin.list({ limit: 9 }), []);
  assert.deepEqual([taken, (await app.sql("select from beta.runs")).length], [[true, true, true, false], 3]);
});

testOn(["PostgreSQL"], "a saga goes on through a release with a new start, timeout and state field", async (rig) => {
  const migrations = await migrationFolder(rig.env.TENON_DATA_DIR, { "0000_runs": TABLE });
  const launch = (define) => rig.start([saga("steps", runs, define, { attempts: 1 })], { migrations });
  const step = ({ on }) => on(Note, ({ number }, { saga }) => void saga.state.seen.push(number));
  const newer = (steps) => [
    step(steps),
    steps.start(Item, { state: () => ({ seen: [], added: true }) }, (_item, { saga }) => saga.timeout("10m")),
    steps.onTimeout(({ saga }) => saga.complete()),
  ];
  const rows = () => rig.place.sql`select status, state from beta.runs`;
  await (await launch(newer)).stop();

  // The old instance meets the step first, and lets a start go ahead that only the new release knows.
  const old = await launch((steps) => [step(steps)]);
  await old.command(({ emit }) => [Note, Item].forEach((type) => emit(type, { number: 1 }, { key: "k" })));
  await until(async () => (await old.sql("select from tenon.inbox where passed is not null")).length);
  const next = await launch(newer);
  await until(async () => (await rows())[0]?.state.seen.length);
  await next.stop();

  await old.note("k", 2);
  await until(async () => (await rows())[0].state.seen.length === 2);
  rig.advance(11 * MINUTE);
  await old.bus.settle();
  await launch(newer);
  await until(async () => (await rows())[0].status === "completed");
  assert.deepEqual((await rows())[0].state, { seen: [1, 2], added: true });
});
