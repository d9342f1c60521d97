import { until } from "./apps.ts";
import { ROOT } from "./places.ts";

const INHERITED = /^(PATH|HOME|TMPDIR|TEMP|TMP|SYSTEMROOT|DENO_.*|XDG_.*|NPM_.*|SSL_CERT_.*|NODE_EXTRA_CA_CERTS)$/i;

/** Starts a program with none of this process's Tenon settings. Disposal kills it. */
export function spawn(program, args, { env, cwd = ROOT } = {}) {
  const inherited = Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.test(name)));
  const child = new Deno.Command(program, {
    args,
    cwd,
    clearEnv: true,
    env: { ...inherited, NO_COLOR: "1", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const process = {
    stdout: "",
    stderr: "",
    /** Set once it has ended. */
    status: undefined,
    async kill(signal = "SIGKILL") {
      try {
        child.kill(signal);
      } catch { /* It has ended already. */ }
      return await process.ended;
    },
    [Symbol.asyncDispose]: () => process.kill(),
  };
  const collect = async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) process[name] += text;
  };
  process.ended = Promise.all([child.status, collect("stdout"), collect("stderr")]).then(([status]) =>
    process.status = status
  );
  return process;
}

/** Starts Deno. Checking that the packages are installed, as they are here, would take longer than most programs. */
export function spawnDeno([command, ...args], options) {
  const installed = command === "task" ? [] : ["--node-modules-dir=manual"];
  return spawn(Deno.execPath(), [command, ...installed, ...args], options);
}

/** Runs Deno to its end, and gives `code`, `stdout` and `stderr`. */
export async function runDeno(args, options) {
  const process = spawnDeno(args, options);
  return { code: (await process.ended).code, stdout: process.stdout, stderr: process.stderr };
}

/** Starts a script that calls `serve`, and waits until it is ready. The process gets `http` and `grpc`, its addresses. */
export async function spawnServer(env, args = ["src/main.ts"], cwd = ROOT) {
  const process = spawnDeno(["run", "--no-prompt", "-NERW", ...args], { env, cwd });
  const ready = () =>
    /Tenon is ready[^]*?(https?:\/\/[\d.:]+)[^]*?(?:gRPC +|"grpc":")(https?:\/\/[\d.:]+)[\n"]/.exec(process.stdout);
  await until(() => ready() || process.status, "the server to start", 90_000).catch(() => process.kill());
  if (!ready()) throw new Error(`The server did not start:\n${process.stdout}${process.stderr}`);
  [, process.http, process.grpc] = ready();
  return process;
}
