import { checkAnswers, type Entrant } from "./answers.ts";
import type { Bench } from "./bench.ts";
import { type Server, startServer } from "./server.ts";
import type { Workload } from "./workloads.ts";

/** Starts a workload's contenders afresh, checks their answers, and leaves them paused. */
export async function lineUp(workload: Workload, bench: Bench, cleanup: AsyncDisposableStack): Promise<Entrant[]> {
  const servers: Server[] = [];
  for (const name of workload.contenders) servers.push(await startServer(name, bench, cleanup));
  const entrants = await checkAnswers(workload, servers, bench);
  if (workload.database === "writes") await bench.database.takeWrites();
  for (const server of servers) server.pause();
  return entrants;
}
