import { cpus, release, totalmem } from "node:os";
import { join } from "node:path";
import type { Bench } from "./bench.ts";
import { IN_FLIGHT } from "./driver.ts";
import { PEERS } from "./peers.ts";
import { run, versionOf } from "./programs.ts";

export interface Conditions {
  readonly date: string;
  readonly hardware: { readonly cpu: string; readonly cores: number; readonly memoryGiB: number; readonly os: string };
  readonly versions: Readonly<Record<string, string | undefined>>;
  readonly peers: Readonly<Record<string, string>>;
  readonly method: Pick<Bench["options"], "rounds" | "seconds" | "warmup" | "requests" | "pool" | "denoFlags"> & {
    readonly inFlight: number;
    readonly pinned: boolean;
  };
}

/** What a reader needs to repeat a run. */
export async function describeConditions({ options, node, postgres, cores }: Bench): Promise<Conditions> {
  const { rounds, seconds, warmup, requests, pool, denoFlags } = options;
  return {
    date: new Date().toISOString(),
    hardware: {
      cpu: cpus()[0].model,
      cores: navigator.hardwareConcurrency,
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      os: `${Deno.build.os} ${release()} ${Deno.build.arch}`,
    },
    versions: {
      tenon: await run(["git", "describe", "--always", "--dirty"]).then((commit) => commit.trim(), () => undefined),
      against: options.against,
      deno: Deno.version.deno,
      node: node && await versionOf(node),
      postgresql: postgres.version,
      wrk: await versionOf("wrk"),
      h2load: await versionOf("h2load"),
    },
    // Each is pinned to one version.
    peers: JSON.parse(await Deno.readTextFile(join(PEERS, "package.json"))).dependencies,
    method: { rounds, seconds, warmup, requests, pool, denoFlags, inFlight: IN_FLIGHT, pinned: cores !== undefined },
  };
}
