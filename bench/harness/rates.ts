import type { Bench } from "./bench.ts";
import { lineUp, putToRest } from "./line-up.ts";
import { applyLoad, type Round } from "./load.ts";
import { type Result, toResult, toRow } from "./results.ts";
import type { Workload } from "./workloads.ts";

/** V8 takes a pause for idleness and shrinks its heap, so each timed round follows a moment of untimed load. */
const WAKE_SECONDS = 0.2;

/** Warms each contender up, and then times them in turns. Each round starts with the next contender. */
export async function measureRates(workload: Workload, bench: Bench): Promise<Result> {
  const { rounds, seconds, warmup } = bench.options;
  const { stretch = 1 } = workload;
  await using cleanup = new AsyncDisposableStack();
  const lanes = (await lineUp(workload, bench, cleanup))
    .map((entrant) => ({ entrant, untimed: [] as Round[], timed: [] as Round[] }));

  for (const { entrant, untimed } of warmup > 0 ? lanes : []) {
    entrant.server.resume();
    untimed.push(await applyLoad({ ...entrant, seconds: warmup * stretch }, bench));
    await putToRest(entrant.server, workload, untimed);
  }
  for (let round = 0; round < rounds; round++) {
    for (const turn of lanes.keys()) {
      const { entrant, timed, untimed } = lanes[(round + turn) % lanes.length];
      entrant.server.resume();
      const wake = await applyLoad({ ...entrant, seconds: WAKE_SECONDS }, bench);
      const measured = await applyLoad({ ...entrant, seconds: seconds * stretch }, bench);
      await putToRest(entrant.server, workload, [wake, measured]);
      untimed.push(wake);
      timed.push(measured);
    }
  }
  return toResult(workload, lanes.map(({ entrant, timed, untimed }) => toRow(entrant.server, timed, untimed)));
}
