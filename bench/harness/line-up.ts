import { setTimeout as sleep } from "node:timers/promises";
import { checkAnswers, type Entrant } from "./answers.ts";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import type { Tally } from "./driver.ts";
import { type Server, startServer } from "./server.ts";
import type { Workload } from "./workloads.ts";

/** Time for the requests that were in flight when the load ended, so that nobody is paused holding a lock. */
const SETTLE_MS = { reads: 20, writes: 150 };

/** Starts a workload's contenders afresh, checks their answers, and leaves them paused. */
export async function lineUp(workload: Workload, bench: Bench, cleanup: AsyncDisposableStack): Promise<Entrant[]> {
  const servers: Server[] = [];
  for (const name of workload.contenders) servers.push(await startServer(name, workload, bench, cleanup));
  const entrants = await checkAnswers(workload, servers, bench);
  for (const server of servers) await putToRest(server, workload, []);
  return entrants;
}

/** Pauses a contender once it is idle, and makes sure that it wrote what it confirmed in `turn`. */
export async function putToRest(server: Server, workload: Workload, turn: readonly Tally[]): Promise<void> {
  await sleep(SETTLE_MS[workload.database ?? "reads"]);
  // A checkout counts only once the database shows it, so those need no second count.
  if (workload.database === "writes" && workload.app === "stand-in") {
    const confirmed = turn.reduce((sum, { answers }) => sum + answers, 0);
    const { orders, events } = await server.database!.takeWrites();
    if (Math.min(orders, events) < confirmed) {
      throw new BenchError(`${server.name} confirmed ${confirmed} orders, but wrote ${orders}, and ${events} events.`);
    }
  }
  server.pause();
}
