import { BenchError } from "./harness/bench-error.ts";
import { openBench } from "./harness/bench.ts";
import { drawChart } from "./harness/chart.ts";
import { describeConditions } from "./harness/conditions.ts";
import { hold } from "./harness/hold.ts";
import { measureMemory } from "./harness/memory.ts";
import { readOptions, USAGE } from "./harness/options.ts";
import { measureRates } from "./harness/rates.ts";
import type { Result } from "./harness/results.ts";
import { formatTables } from "./harness/table.ts";

async function main(signal: AbortSignal): Promise<void> {
  if (Deno.args.includes("--help") || Deno.args.includes("-h")) return console.log("%s", USAGE);
  const options = await readOptions(Deno.args);
  await using cleanup = new AsyncDisposableStack();
  const bench = await openBench(options, signal, cleanup);
  if (options.serve) return await hold(bench);

  const conditions = await describeConditions(bench);
  const results: Result[] = [];
  for (const workload of options.workloads) {
    console.error(`${workload.title}: ${workload.contenders.join(", ")}`);
    results.push(await (workload.measures === "rate" ? measureRates : measureMemory)(workload, bench));
  }
  console.log("%s", formatTables(results));
  await Deno.writeTextFile(options.json, `${JSON.stringify({ ...conditions, results }, null, 2)}\n`);
  if (options.chart) await Deno.writeTextFile(options.chart, drawChart(results));
  if (results.some(({ rows }) => rows.some(({ errors }) => errors > 0))) {
    throw new BenchError("Some requests failed, so these figures do not stand.");
  }
}

// A paused contender cannot answer a signal, so the harness must outlive one and stop them all itself.
const interruption = new AbortController();
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  Deno.addSignalListener(signal, () => interruption.abort());
}

try {
  await main(interruption.signal);
} catch (error) {
  if (interruption.signal.aborted) Deno.exit(130);
  if (!(error instanceof BenchError)) throw error;
  console.error("%s", error.message);
  Deno.exit(1);
}
