import { consumer, job, onEvent, start } from "@tenon/core";
import assert from "node:assert/strict";
import { nextRun } from "../../../src/messaging/inbox/schedules.ts";
import { until } from "../../support/apps.ts";
import { beta } from "../../support/probe.ts";
import { count, Note, testEverywhere, testOn, testOnServers } from "../rig.ts";

const HOUR = 3_600_000;
const notes = consumer("notes", [onEvent(Note, ({ text }, context) => count(context, text))]);
const ticking = (schedule) => job("tick", { ...schedule, handle: (context) => count(context, context.tenant) });
const later = (app, text, after) => app.command(({ emit }) => emit(Note, { text }, { after }));

testEverywhere("delayed events and jobs wait for their time, also across a restart", async (rig) => {
  const handlers = [notes, ticking({ every: "2h" })];
  const first = await rig.start(handlers);
  await later(first, "soon", "2h");
  await later(first, "far", new Date(Date.now() + 100 * HOUR));
  rig.advance(1.5 * HOUR);
  await first.settle();
  assert.deepEqual([(await first.admin.backlog()).delayed, await first.counted("default")], [2, 0]);
  await first.stop();

  rig.advance(HOUR);
  const app = await rig.start(handlers);
  await until(async () => await app.counted("soon") && await app.counted("default"));
  assert.equal((await app.admin.backlog()).delayed, 1);

  rig.advance(100 * HOUR);
  await app.settle();
  await until(() => app.counted("far"));
  assert.deepEqual([await app.counted("soon"), await app.counted("default")], [1, 2], "missed runs count as one");
});

testOnServers("two instances fire a delayed event once, and a job once for each tenant", async (rig) => {
  const launch = () => rig.start([notes, ticking({ every: "1h" })], { env: { TENON_TENANTS: "acme" } });
  const apps = [await launch(), await launch()];
  for (const round of [1, 2, 3]) {
    await later(apps[0], "due", "30m");
    rig.advance(HOUR);
    await Promise.all(apps.map((app) => app.settle()));
    await until(() => apps[0].counted("due").then((counted) => counted >= round));
    await apps[0].settle();
    assert.deepEqual(await Promise.all(["due", "default", "acme"].map(apps[0].counted)), [round, round, round]);
  }
});

testOn(["PostgreSQL"], "a job does not pile up behind a run that has not ended", async (rig) => {
  const gate = Promise.withResolvers();
  let runs = 0;
  const app = await rig.start([job("tick", { every: "1h", handle: () => (runs++, gate.promise) })]);
  for (let round = 0; round < 3; round++) {
    rig.advance(HOUR);
    app.bus.poll();
    await until(async () => (await app.sql("select from tenon.jobs where next_at > $1", rig.clock.now())).length);
  }
  gate.resolve();
  await app.settle();
  assert.equal(runs, 1);
});

testOn(["PostgreSQL"], "a changed schedule takes effect at the next start", async (rig) => {
  await (await rig.start([ticking({ every: "30d" })])).stop();
  const app = await rig.start([ticking({ cron: "* * * * *" })]);
  rig.advance(HOUR);
  await app.settle();
  assert.equal(await app.counted("default"), 1);
});

testOn(["PostgreSQL"], "a schedule's last time runs, and holds up no delayed event", async (rig) => {
  const app = await rig.start([notes, ticking({ cron: new Date(Date.now() + HOUR).toISOString() })]);
  await later(app, "due", "1h");
  rig.advance(2 * HOUR);
  await app.settle();
  await app.settle();
  assert.deepEqual([await app.counted("default"), await app.counted("due")], [1, 1]);
});

Deno.test("intervals do not drift, and cron follows its time zone through a change of the clocks", () => {
  const next = (schedule, ...times) => nextRun(schedule, ...times.map((time) => new Date(time))).toISOString();
  assert.equal(next({ every: "1h" }, "2030-01-01T03:20Z", "2030-01-01T00:05Z"), "2030-01-01T04:05:00.000Z");
  const nine = { cron: "0 9 * * *", timezone: "Europe/Berlin" };
  assert.equal(next(nine, "2030-03-30T00:00Z"), "2030-03-30T08:00:00.000Z");
  assert.equal(next(nine, "2030-03-30T08:00Z"), "2030-03-31T07:00:00.000Z");
});

Deno.test("every mistake in consumers and jobs is listed at the start", async () => {
  const handler = onEvent(Note, () => {});
  const handle = () => {};
  const handlers = [
    consumer("twice", []),
    consumer("twice", []),
    consumer("no spaces", [handler, handler], { attempts: 0, backoff: "soon" }),
    job("cron", { cron: "whenever", handle }),
    job("never", { cron: "0 0 31 2 *", handle }),
    job("zone", { cron: "* * * * *", timezone: "Mars/Olympus", handle }),
  ];
  const error = await start({ modules: [beta({ handlers })] }, { env: {} }).catch((error) => error);
  for (const problem of ["declared 2 times", "name that is not valid", "2 handlers", "attempts: 0", '"soon"']) {
    assert.ok(error.message.includes(problem), problem);
  }
  assert.equal(error.message.match(/bad schedule/g).length, 3);
});
