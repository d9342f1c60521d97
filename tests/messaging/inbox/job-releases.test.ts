// A job whose schedule differs between two releases.
import { job } from "@tenon/core";
import assert from "node:assert/strict";
import { range, testOn } from "../rig.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const [THREE, FOUR] = [{ cron: "0 3 * * *" }, { cron: "0 4 * * *" }];

/** Sets the clock to half past midnight. `pass` lets hours go by, and answers with the hours at which the job ran. */
function jobs(rig) {
  rig.advance(DAY - Date.now() % DAY + HOUR / 2);
  const runs = [];
  const handle = ({ event }) => void runs.push(event.emittedAt.getUTCHours());
  return {
    start: (schedule) => rig.start([job("tick", { ...schedule, handle })]),
    async pass(hours, ...apps) {
      for (const _ of range(hours)) {
        rig.advance(HOUR);
        for (const app of apps) await app.settle();
      }
      return runs.splice(0);
    },
  };
}

testOn(["PostgreSQL"], "the later schedule rules while it runs, also when an old instance restarts", async (rig) => {
  const { start, pass } = jobs(rig);
  const [restarting, next] = [await start(THREE), await start(FOUR)];
  await restarting.stop();
  const old = await start(THREE);
  assert.deepEqual(await pass(29, old, next), [4, 4]);
  await next.stop();
  assert.deepEqual(await pass(24, old), [3]);
});

testOn(["PostgreSQL"], "a job goes on when a release that ran it rarely, or never again, is killed", async (rig) => {
  const { start, pass } = jobs(rig);
  const old = await start({ every: "1h" });
  const next = await start({ cron: "2001-01-01T00:00:00Z" });
  assert.deepEqual(await pass(2, old, next), []);
  await next.bus.close();
  await old.sql("update tenon.readers set running_until = now() where schedule like '%cron%'");
  await old.settle();
  assert.equal((await pass(2, old)).length, 2);
});

testOn(["PostgreSQL"], "a release and its rollback neither put a run off nor drop one that is due", async (rig) => {
  const { start, pass } = jobs(rig);
  await (await start({ every: "10h" })).stop();
  await pass(8);
  await (await start({ every: "20h" })).stop();
  const back = await start({ every: "10h" });
  assert.deepEqual(await pass(2, back), [10]);
  await back.stop();
  await pass(10);
  assert.deepEqual(await pass(1, await start(THREE)), [20]);
});

testOn(["PostgreSQL"], "Tenon 0.1.0 neither doubles a job, nor is left with the other schedule", async (rig) => {
  const { start, pass } = jobs(rig);
  const { sql } = rig.place;
  const midnight = rig.clock.now().getTime() - rig.clock.now().getTime() % DAY;
  const at = (hours) => new Date(midnight + hours * HOUR);
  const nextAt = async () => (await sql`select next_at from tenon.jobs`)[0].next_at;
  await (await rig.start([])).stop();
  await sql`insert into tenon.jobs (name, schedule, next_at) values ('beta.tick', ${JSON.stringify(FOUR)}, ${at(4)})`;
  const next = await start(THREE);
  await next.settle();
  assert.deepEqual(await nextAt(), at(3));

  // It takes the run at three, and then plans one by its own schedule.
  await pass(3);
  await sql`update tenon.jobs set next_at = ${at(4)}`;
  await next.settle();
  assert.deepEqual([await pass(2, next), await nextAt()], [[], at(27)]);
  assert.deepEqual(await pass(24, next), [3]);

  await next.stop();
  await sql`select tenon.claim('beta.tick', 16, 4000)`;
  assert.deepEqual(await nextAt(), at(28));
});
