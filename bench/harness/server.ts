import { setTimeout as sleep } from "node:timers/promises";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import { type Contender, type ContenderName, CONTENDERS } from "./contenders.ts";
import { pinned } from "./cores.ts";
import { inheritedEnvironment } from "./environment.ts";
import { PEERS } from "./peers.ts";
import { ROOT } from "./programs.ts";

const HOST = "127.0.0.1";
const START_MS = 60_000;
const STOP_MS = 20_000;

/** A running contender. */
export interface Server {
  readonly name: ContenderName;
  readonly http: string;
  readonly grpc: string;
  readonly pids: readonly number[];
  /** Suspends its processes, so that their timers and collectors take no time from another contender. */
  pause(): void;
  resume(): void;
}

interface Process extends Pick<Server, "http" | "grpc"> {
  readonly pid: number;
  send(signal: Deno.Signal): void;
}

/** Starts a contender, which `cleanup` stops. Every contender's log goes to the null device. */
export async function startServer(name: ContenderName, bench: Bench, cleanup: AsyncDisposableStack): Promise<Server> {
  const { remoteModule } = CONTENDERS[name];
  const processes: Process[] = [];
  let placement = {};
  if (remoteModule) {
    const trust = { TENON_SERVICE_SECRET: crypto.randomUUID() };
    // Both processes share the one core that a local call has.
    const callee = await startProcess(name, bench, { cleanup, settings: trust });
    processes.push(callee);
    placement = { ...trust, [`TENON_REMOTE_${remoteModule.toUpperCase()}`]: callee.http };
  }
  const front = await startProcess(name, bench, { cleanup, settings: placement });
  processes.push(front);
  return {
    name,
    http: front.http,
    grpc: front.grpc,
    pids: processes.map(({ pid }) => pid),
    pause: () => processes.forEach(({ send }) => send("SIGSTOP")),
    resume: () => processes.forEach(({ send }) => send("SIGCONT")),
  };
}

async function startProcess(
  name: ContenderName,
  bench: Bench,
  { cleanup, settings }: { cleanup: AsyncDisposableStack; settings: Record<string, string> },
): Promise<Process> {
  const contender = CONTENDERS[name];
  const [port, grpcPort] = freePorts();
  const [program, ...args] = pinned(bench.cores?.server, commandOf(contender, bench));
  const child = new Deno.Command(program, {
    args,
    cwd: contender.runtime === "tenon" ? ROOT : PEERS,
    clearEnv: true,
    env: {
      ...inheritedEnvironment(),
      ...bench.tokens.settings,
      ...settings,
      TENON_ENV: "production",
      NODE_ENV: "production",
      PORT: String(port),
      GRPC_PORT: String(grpcPort),
      DATABASE_URL: bench.database.url,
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
    if (ended || Date.now() > deadline) throw new BenchError(`${contender.title} did not start.`);
    await sleep(50, undefined, { signal: bench.signal });
  }
  return { pid: child.pid, http: `http://${HOST}:${port}`, grpc: `http://${HOST}:${grpcPort}`, send };
}

function commandOf({ runtime, entry }: Contender, { node, options }: Bench): string[] {
  if (runtime === "node") return [node!, entry];
  const deno = [Deno.execPath(), "run", "--no-prompt", "--allow-net", "--allow-env", "--allow-read"];
  return runtime === "tenon" ? [...deno, ...options.denoFlags, entry] : [...deno, "--allow-sys", entry];
}

function freePorts(): [number, number] {
  using first = Deno.listen({ hostname: HOST, port: 0 });
  using second = Deno.listen({ hostname: HOST, port: 0 });
  return [first.addr.port, second.addr.port];
}

function listens(port: number): Promise<boolean> {
  return Deno.connect({ hostname: HOST, port }).then((connection) => (connection.close(), true), () => false);
}
