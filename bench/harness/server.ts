import { setTimeout as sleep } from "node:timers/promises";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import { type ContenderName, CONTENDERS, ENTRIES } from "./contenders.ts";
import { pinned } from "./cores.ts";
import type { Database } from "./database.ts";
import { inheritedEnvironment } from "./environment.ts";
import { PEERS } from "./peers.ts";
import { ROOT } from "./programs.ts";
import type { Workload } from "./workloads.ts";

const HOST = "127.0.0.1";
const START_MS = 60_000;
const STOP_MS = 20_000;

/** A running contender. */
export interface Server {
  readonly name: ContenderName;
  readonly title: string;
  /** A gateway has none. The peers use that of this checkout. */
  readonly database: Database | undefined;
  readonly http: string;
  readonly grpc: string;
  /** Without a gateway's upstream, whose time and memory are not the contender's. */
  readonly pids: readonly number[];
  /** Suspends its processes, so that their timers and collectors take no time from another contender. */
  pause(): void;
  resume(): void;
}

interface Process extends Pick<Server, "http" | "grpc"> {
  readonly pid: number;
  send(signal: Deno.Signal): void;
}

interface Launch {
  readonly title: string;
  readonly command: readonly string[];
  readonly cwd: string;
  readonly core: string | undefined;
  readonly settings: Readonly<Record<string, string>>;
}

/** Starts a contender, which `cleanup` stops. Every contender's log goes to the null device. */
export async function startServer(
  name: ContenderName,
  { app }: Workload,
  bench: Bench,
  cleanup: AsyncDisposableStack,
): Promise<Server> {
  const title = name === "against" ? `Tenon at ${bench.options.against}` : CONTENDERS[name].title;
  const checkout = bench.revisions[name] ?? ROOT;
  const database = app === "gateway"
    ? undefined
    : await bench.postgres.databaseOf(app === "shop" ? "shop" : "stand-in", checkout);
  const settings: Record<string, string> = database ? { DATABASE_URL: database.url } : {};
  let upstream: Process | undefined;
  if (app === "gateway") {
    const command = commandOf("grpc-js", { app, bench });
    const launch = { title: "The upstream", command, cwd: PEERS, core: bench.cores?.load, settings: {} };
    upstream = await startProcess(launch, bench, cleanup);
    settings.UPSTREAM = new URL(upstream.grpc).host;
  }
  const launch = {
    title,
    command: commandOf(name, { app, bench, upstream: settings.UPSTREAM }),
    cwd: CONTENDERS[name].runtime === "tenon" ? checkout : PEERS,
    core: bench.cores?.server,
    settings,
  };
  const processes: Process[] = [];
  if (app === "split") {
    // Both processes are on the one core: with one call at a time, either waits while the other works.
    settings.TENON_SERVICE_SECRET = crypto.randomUUID();
    processes.push(await startProcess(launch, bench, cleanup));
    settings.TENON_REMOTE_CATALOG = processes[0].http;
  }
  const front = await startProcess(launch, bench, cleanup);
  processes.push(front);
  const signal = (signal: Deno.Signal): void => [...processes, upstream].forEach((each) => each?.send(signal));
  return {
    name,
    title,
    database,
    http: front.http,
    grpc: front.grpc,
    pids: processes.map(({ pid }) => pid),
    pause: () => signal("SIGSTOP"),
    resume: () => signal("SIGCONT"),
  };
}

async function startProcess(
  { title, command, cwd, core, settings }: Launch,
  bench: Bench,
  cleanup: AsyncDisposableStack,
): Promise<Process> {
  const [port, grpcPort] = freePorts();
  const [program, ...args] = pinned(core, command);
  const child = new Deno.Command(program, {
    args,
    cwd,
    clearEnv: true,
    env: {
      ...inheritedEnvironment(),
      ...bench.tokens.settings,
      ...settings,
      TENON_ENV: "production",
      NODE_ENV: "production",
      PORT: String(port),
      GRPC_PORT: String(grpcPort),
      DATABASE_POOL_SIZE: String(bench.options.pool),
    },
    stdin: "null",
    stdout: "null",
  }).spawn();
  let ended = false;
  const end = child.status.then(() => void (ended = true));
  const send = (signal: Deno.Signal): void => void (ended || child.kill(signal));
  cleanup.defer(async () => {
    send("SIGCONT");
    send("SIGTERM");
    const timer = setTimeout(send, STOP_MS, "SIGKILL");
    await end.finally(() => clearTimeout(timer));
  });

  const deadline = Date.now() + START_MS;
  while (!await listens(port) && !await listens(grpcPort)) {
    if (ended || Date.now() > deadline) throw new BenchError(`${title} did not start.`);
    await sleep(50, undefined, { signal: bench.signal });
  }
  return { pid: child.pid, http: `http://${HOST}:${port}`, grpc: `http://${HOST}:${grpcPort}`, send };
}

function commandOf(
  name: ContenderName,
  { app, bench, upstream }: { app: Workload["app"]; bench: Bench; upstream?: string },
): string[] {
  const contender = CONTENDERS[name];
  if (contender.runtime === "node") return [bench.node!, contender.entry];
  const deno = [Deno.execPath(), "run", "--no-prompt", "--allow-net", "--allow-env", "--allow-read", "--allow-sys"];
  if (contender.runtime !== "tenon") return [...deno, contender.entry];
  const tenon = [...deno, ...bench.options.denoFlags];
  if (app !== "gateway") return [...tenon, ENTRIES[app === "shop" ? "shop" : "stand-in"]];
  return [
    [...tenon, "--allow-write", "--allow-run", "src/cli/main.ts", "gateway", "--proto", "bench/proto"],
    ["--upstream", `grpc://${upstream}`, "--access", "authenticated", "--forward-token"],
  ].flat();
}

function freePorts(): [number, number] {
  using first = Deno.listen({ hostname: HOST, port: 0 });
  using second = Deno.listen({ hostname: HOST, port: 0 });
  return [first.addr.port, second.addr.port];
}

function listens(port: number): Promise<boolean> {
  return Deno.connect({ hostname: HOST, port }).then((connection) => (connection.close(), true), () => false);
}
