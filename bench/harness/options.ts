import { join } from "node:path";
import { parseArgs } from "node:util";
import { BenchError } from "./bench-error.ts";
import { CONTENDERS } from "./contenders.ts";
import { ROOT } from "./programs.ts";
import { type Workload, WORKLOADS } from "./workloads.ts";

export const USAGE = `Usage: DATABASE_URL=postgres://... deno task bench [options]

Compares Tenon with its peers, in databases that it creates and drops on that server.

  -w, --workloads LIST    ${WORKLOADS.map(({ name }) => name).join(",")} (default: all)
  -c, --contenders LIST   ${Object.keys(CONTENDERS).join(",")} (default: all)
  -r, --rounds N          timed rounds for each contender (default: 15)
  -s, --seconds N         length of a round, which checkout doubles (default: 1)
      --warmup N          seconds of load before the first round (default: 4)
      --requests N        requests before memory is read; Tenon then serves ten times as many (default: 30000)
      --pool N            database connections of each contender (default: 20)
      --against REV       add Tenon at that commit, with its own shop or stand-in, to each workload
      --json FILE         where the results go (default: bench/results.json)
      --chart FILE        also draw them as SVG
      --serve CONTENDER   start it, print the load command of each workload, and wait for Ctrl-C
      --deno-flag=FLAG    a flag for Tenon's process, such as --deno-flag=--cpu-prof; may be repeated

A quick look at one workload: deno task bench -w one -c tenon,mercurius -r 3
Before and after a change:    deno task bench -w shop -c tenon --against HEAD~1
A profile:                    deno task bench -w shop --serve tenon --deno-flag=--cpu-prof`;

export interface Options {
  /** Each with only the contenders that were chosen. */
  readonly workloads: readonly Workload[];
  readonly rounds: number;
  readonly seconds: number;
  readonly warmup: number;
  readonly requests: number;
  readonly pool: number;
  readonly against: string | undefined;
  readonly json: string;
  readonly chart: string | undefined;
  readonly serve: boolean;
  readonly denoFlags: readonly string[];
}

const FLAGS = {
  workloads: { type: "string", short: "w" },
  contenders: { type: "string", short: "c" },
  rounds: { type: "string", short: "r", default: "15" },
  seconds: { type: "string", short: "s", default: "1" },
  warmup: { type: "string", default: "4" },
  requests: { type: "string", default: "30000" },
  pool: { type: "string", default: "20" },
  against: { type: "string" },
  json: { type: "string", default: join(ROOT, "bench/results.json") },
  chart: { type: "string" },
  serve: { type: "string" },
  "deno-flag": { type: "string", multiple: true },
} as const;

export async function readOptions(args: string[]): Promise<Options> {
  const { values } = await Promise.try(() => parseArgs({ args, options: FLAGS })).catch((error) => {
    throw new BenchError(`${error.message}\n\n${USAGE}`);
  });
  const whole = (name: "rounds" | "seconds" | "warmup" | "requests" | "pool", least: number): number => {
    if (/^\d+$/.test(values[name]) && Number(values[name]) >= least) return Number(values[name]);
    throw new BenchError(`--${name} is "${values[name]}". Give a whole number of at least ${least}.`);
  };
  const names = choose("workload", values.workloads, WORKLOADS.map(({ name }) => name));
  const contenders = choose("contender", values.serve ?? values.contenders, Object.keys(CONTENDERS));
  if (values.serve && contenders.length > 1) throw new BenchError("--serve takes one contender.");
  if (values.against && !values.serve) contenders.push("against");
  const workloads = WORKLOADS.filter(({ name }) => names.includes(name))
    .map((workload) => values.against ? withRevision(workload) : workload)
    .map((workload) => ({ ...workload, contenders: workload.contenders.filter((name) => contenders.includes(name)) }))
    .filter(({ contenders }) => contenders.length > 0);
  if (workloads.length === 0) throw new BenchError(`None of ${contenders.join(", ")} runs ${names.join(" or ")}.`);
  if (values.serve && workloads.some(({ app }) => app !== workloads[0].app)) {
    throw new BenchError("--serve holds one server, and these workloads need several. Choose one with -w.");
  }
  return {
    workloads,
    rounds: whole("rounds", 1),
    seconds: whole("seconds", 1),
    warmup: whole("warmup", 0),
    requests: whole("requests", 1),
    pool: whole("pool", 2),
    against: values.against,
    json: values.json,
    chart: values.chart,
    serve: values.serve !== undefined,
    denoFlags: values["deno-flag"] ?? [],
  };
}

function withRevision(workload: Workload): Workload {
  const figure = workload.measures === "rate" ? "rate" : "memory";
  return {
    ...workload,
    contenders: [...workload.contenders, "against"],
    comparisons: [...workload.comparisons, { against: "against", figure }],
  };
}

function choose(kind: string, list: string | undefined, known: string[]): string[] {
  const chosen = list?.split(",") ?? [...known];
  const unknown = chosen.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new BenchError(`There is no ${kind} "${unknown}". Choose from ${known.join(", ")}.`);
  return chosen;
}
