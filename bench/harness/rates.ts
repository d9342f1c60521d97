import { setTimeout as sleep } from "node:timers/promises";
import type { Entrant } from "./answers.ts";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import { lineUp } from "./line-up.ts";
import { applyLoad, type Round } from "./load.ts";
import { type Result, toResult, toRow } from "./results.ts";
import type { Workload } from "./workloads.ts";

/** Time for the requests that were in flight when the load ended, so that nobody is paused holding a lock. */
const SETTLE_MS = 150;
/** V8 takes a pause for idleness and shrinks its heap, so each timed round follows a moment of untimed load. */
const WAKE_SECONDS = 1;

/** Warms each contender up, and then times them in turns. Each round starts with the next contender. */
export async function measureRates(workload: Workload, bench: Bench): Promise<Result> {
  const { rounds, seconds, warmup } = bench.options;
  await using cleanup = new AsyncDisposableStack();
  const lanes = (await lineUp(workload, bench, cleanup))
    .map((entrant) => ({ entrant, untimed: [] as Round[], timed: [] as Round[] }));

  const takeTurn = async (entrant: Entrant, seconds: number): Promise<Round> => {
    entrant.server.resume();
    const round = await applyLoad({ ...entrant, seconds }, bench);
    await sleep(SETTLE_MS);
    if (workload.database === "writes") {
      const { orders, events } = await bench.database.takeWrites();
      if (Math.min(orders, events) < round.answers) {
        throw new BenchError(
          `${entrant.server.name} confirmed ${round.answers} orders, but wrote ${orders}, and ${events} events.`,
        );
      }
    }
    entrant.server.pause();
    return round;
  };

  if (warmup > 0) { for (const { entrant, untimed } of lanes) untimed.push(await takeTurn(entrant, warmup)); }
  for (let round = 0; round < rounds; round++) {
    for (const turn of lanes.keys()) {
      const { entrant, timed, untimed } = lanes[(round + turn) % lanes.length];
      untimed.push(await takeTurn(entrant, WAKE_SECONDS));
      timed.push(await takeTurn(entrant, seconds));
    }
  }
  return toResult(workload, lanes.map(({ entrant, timed, untimed }) => toRow(entrant.server.name, timed, untimed)));
}
