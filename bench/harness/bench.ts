import { BenchError } from "./bench-error.ts";
import { CONTENDERS } from "./contenders.ts";
import { chooseCores, type Cores } from "./cores.ts";
import { createDatabase, type Database } from "./database.ts";
import type { Options } from "./options.ts";
import { preparePeers } from "./peers.ts";
import { versionOf } from "./programs.ts";
import { issueTokens, type Tokens } from "./tokens.ts";

/** What one run of the benchmark works with. */
export interface Bench {
  readonly options: Options;
  readonly cores: Cores | undefined;
  /** The path of Node, unless only Tenon runs. */
  readonly node: string | undefined;
  readonly database: Database;
  readonly tokens: Tokens;
  /** A folder for the load generators' files. */
  readonly scratch: string;
  /** Aborts on Ctrl-C. */
  readonly signal: AbortSignal;
}

const GENERATORS = [
  { program: "wrk", protocols: ["graphql", "connect"], install: '"apt install wrk" or "brew install wrk"' },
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
  const database = await createDatabase(cleanup);
  await checkConnections(options, database);
  const hasPeers = workloads.some(({ contenders }) => contenders.some((name) => CONTENDERS[name].runtime !== "tenon"));
  return {
    options,
    cores: await chooseCores(),
    node: hasPeers ? await preparePeers() : undefined,
    database,
    tokens: await issueTokens(),
    scratch: cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true })),
    signal,
  };
}

/** The contenders of a workload all keep their connections from round to round. */
async function checkConnections({ workloads, pool }: Options, database: Database): Promise<void> {
  // A workload fills one half of Tenon's pool, its relay takes a little of the other, and its heartbeat one more.
  const ofTenon = Math.ceil(pool / 2) + 3;
  const free = await database.freeConnections();
  for (const { name, contenders } of workloads.filter(({ database }) => database)) {
    const needed = contenders.reduce((sum, name) => sum + (name === "tenon" ? ofTenon : pool), 0);
    if (needed <= free) continue;
    throw new BenchError(
      `The workload "${name}" needs ${needed} connections, and PostgreSQL has ${free} free. ` +
        "Raise its max_connections, lower --pool, or choose fewer contenders.",
    );
  }
}
