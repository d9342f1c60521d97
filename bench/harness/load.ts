import { setTimeout as sleep } from "node:timers/promises";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import { checkouts } from "./checkouts.ts";
import { pinned } from "./cores.ts";
import { type Driver, GET_PRODUCT, type Load, type Tally } from "./driver.ts";
import { h2load } from "./h2load.ts";
import { run } from "./programs.ts";
import { percentile } from "./statistics.ts";
import { stopwatch } from "./stopwatch.ts";
import { processorSeconds, residentMemory } from "./usage.ts";
import type { Protocol } from "./workloads.ts";
import { wrk, wrkGet } from "./wrk.ts";

const SAMPLE_MS = 200;

export const DRIVERS: Readonly<Record<Protocol, Driver>> = {
  graphql: wrk("/graphql"),
  connect: wrk(GET_PRODUCT),
  rest: wrkGet(({ id }) => `/v1/products/${id}`),
  grpc: h2load,
  module: stopwatch,
  checkout: checkouts,
};

export interface Round extends Tally {
  readonly rssMiB: number;
  /** Of the contender's own processes, without the database or an upstream. */
  readonly cpuSeconds: number;
}

export async function loadCommand(load: Load, bench: Bench): Promise<readonly string[]> {
  return pinned(bench.cores?.load, await DRIVERS[load.question.protocol].command(load, bench));
}

/** Puts a contender under load, and watches its memory meanwhile. */
export async function applyLoad(load: Load, bench: Bench): Promise<Round> {
  const { pids, name } = load.server;
  const command = await loadCommand(load, bench);
  const cpuBefore = processorSeconds(pids);
  const output = run(command, { signal: bench.signal });
  const ended = output.then(() => true);
  const memory: number[] = [];
  do memory.push(await residentMemory(pids)); while (!await Promise.race([ended, sleep(SAMPLE_MS)]));
  const cpuSeconds = processorSeconds(pids) - cpuBefore;
  const tally = await DRIVERS[load.question.protocol].tally(await output, load, bench);
  // A moment of load may end before a contender that was paused has answered.
  if (tally.answers === 0 && load.seconds >= 1) {
    throw new BenchError(`${name} gave no good answer under load, and ${tally.errors} errors.`);
  }
  return { ...tally, rssMiB: percentile(memory, 0.5), cpuSeconds };
}
