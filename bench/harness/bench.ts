import { BenchError } from "./bench-error.ts";
import { type ContenderName, CONTENDERS, RELEASE } from "./contenders.ts";
import { chooseCores, type Cores } from "./cores.ts";
import { openPostgres, type Postgres } from "./database.ts";
import type { Options } from "./options.ts";
import { preparePeers } from "./peers.ts";
import { versionOf } from "./programs.ts";
import { checkOut } from "./revisions.ts";
import { issueTokens, type Tokens } from "./tokens.ts";

/** What one run of the benchmark works with. */
export interface Bench {
  readonly options: Options;
  readonly cores: Cores | undefined;
  /** The path of Node, unless no peer runs. */
  readonly node: string | undefined;
  readonly postgres: Postgres;
  /** The folder of each contender that is Tenon at another commit. */
  readonly revisions: Partial<Record<ContenderName, string>>;
  readonly tokens: Tokens;
  /** A folder for the load generators' files. */
  readonly scratch: string;
  /** Aborts on Ctrl-C. */
  readonly signal: AbortSignal;
}

const GENERATORS = [
  { program: "wrk", protocols: ["graphql", "connect", "rest"], install: '"apt install wrk" or "brew install wrk"' },
  { program: "h2load", protocols: ["grpc"], install: '"apt install nghttp2-client" or "brew install nghttp2"' },
  { program: "curl", protocols: ["module"], install: '"apt install curl"' },
];

export async function openBench(options: Options, signal: AbortSignal, cleanup: AsyncDisposableStack): Promise<Bench> {
  const { workloads } = options;
  for (const { program, protocols, install } of GENERATORS) {
    if (workloads.some(({ question }) => protocols.includes(question.protocol)) && !await versionOf(program)) {
      throw new BenchError(`The load comes from ${program}, which is not installed. Run ${install}.`);
    }
  }
  const postgres = await openPostgres(cleanup);
  await checkConnections(options, postgres);
  const names = workloads.flatMap(({ contenders }) => contenders);
  const hasPeers = workloads.some(({ app }) => app === "gateway") ||
    names.some((name) => CONTENDERS[name].runtime !== "tenon");
  return {
    options,
    cores: await chooseCores(),
    node: hasPeers ? await preparePeers() : undefined,
    postgres,
    revisions: {
      release: names.includes("release") ? await checkOut(RELEASE, cleanup) : undefined,
      against: options.against && await checkOut(options.against, cleanup),
    },
    tokens: await issueTokens(),
    scratch: cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true })),
    signal,
  };
}

/** The contenders of a workload all keep their connections from round to round. */
async function checkConnections({ workloads, pool }: Options, postgres: Postgres): Promise<void> {
  const free = await postgres.freeConnections();
  for (const { name, contenders } of workloads.filter(({ database }) => database)) {
    const needed = contenders.length * pool;
    if (needed <= free) continue;
    throw new BenchError(
      `The workload "${name}" needs ${needed} connections, and PostgreSQL has ${free} free. ` +
        "Raise its max_connections, lower --pool, or choose fewer contenders.",
    );
  }
}
