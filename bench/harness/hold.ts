import { checkAnswers } from "./answers.ts";
import type { Bench } from "./bench.ts";
import { loadCommand } from "./load.ts";
import { forShell } from "./programs.ts";
import { startServer } from "./server.ts";

/** Runs the one chosen contender until Ctrl-C, for load by hand. */
export async function hold(bench: Bench): Promise<void> {
  const { options: { workloads, seconds }, signal } = bench;
  await using cleanup = new AsyncDisposableStack();
  const server = await startServer(workloads[0].contenders[0], workloads[0], bench, cleanup);
  for (const workload of workloads) {
    const [entrant] = await checkAnswers(workload, [server], bench);
    console.log("%s", `# ${workload.title}\n${forShell(await loadCommand({ ...entrant, seconds }, bench))}\n`);
  }
  console.error(`${server.name} runs as process ${server.pids.join(" and ")}. Ctrl-C stops it.`);
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
}
