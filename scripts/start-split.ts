// Runs the shop as compose.yaml does, in local processes: one for each module, and a gateway that holds no secret.
import { parseArgs } from "node:util";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { BROKERS, brokersIn } from "../src/host/settings/brokers.ts";
import { processVariables } from "../src/host/settings/dot-env.ts";
import { remoteSetting } from "../src/host/settings/topology.ts";
import { shop } from "../src/main.ts";
import { developmentSecret } from "../src/storage/data-directory/data-directory.ts";

type Settings = Record<string, string>;

interface Running {
  readonly name: string;
  readonly ready: Promise<void>;
  readonly ended: Promise<Deno.CommandStatus>;
  stop(): Promise<Deno.CommandStatus>;
}

const NO_TRANSPORT = `The shop's processes need a way to exchange events. Set one PostgreSQL database for all modules:
  DATABASE_URL=postgres://user:password@127.0.0.1:5432/shop
or one broker, with that database or with an embedded one for each module:
${Object.entries(BROKERS).map(([name, { example }]) => `  ${name}=${example}`).join("\n")}
"deno task start" runs the shop in one process, and needs neither.`;

const variables = processVariables();
const setting = (name: string): string | undefined => variables[name]?.trim() || undefined;
const dataDir = setting("TENON_DATA_DIR") ?? ".data";

function freePorts(count: number): number[] {
  const listeners = Array.from({ length: count }, () => Deno.listen({ hostname: "127.0.0.1", port: 0 }));
  const ports = listeners.map(({ addr }) => addr.port);
  for (const listener of listeners) listener.close();
  return ports;
}

/** Each process has a data directory of its own, so the secrets that development generates are made here, once. */
async function sharedSecrets(): Promise<Settings> {
  if (setting("TENON_ENV")?.toLowerCase() === "production") return {};
  return {
    JWT_SECRET: setting("JWT_SECRET") ?? await developmentSecret(dataDir, "jwt-secret"),
    TENON_SERVICE_SECRET: setting("TENON_SERVICE_SECRET") ?? await developmentSecret(dataDir, "service-secret"),
  };
}

function run(name: string, env: Settings): Running {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["task", "-q", "start"],
    env: { ...env, TENON_DATA_DIR: `${dataDir}/split/${name}`, OTEL_SERVICE_NAME: name },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const ready = Promise.withResolvers<void>();
  const relay = async (output: ReadableStream<Uint8Array>, print: typeof console.log): Promise<void> => {
    for await (const line of createInterface({ input: Readable.from(output) })) {
      print("%s", `${name.padEnd(9)} | ${line}`);
      if (line.includes("Tenon is ready")) ready.resolve();
    }
  };
  const ended = Promise.all([child.status, relay(child.stdout, console.log), relay(child.stderr, console.error)])
    .then(([status]) => status);
  const stop = (): Promise<Deno.CommandStatus> => {
    try {
      child.kill("SIGTERM");
    } catch { /* It has ended already. */ }
    return ended;
  };
  return { name, ready: ready.promise, ended, stop };
}

if (!setting("DATABASE_URL") && brokersIn(variables).length === 0) {
  console.error("%s", NO_TRANSPORT);
  Deno.exit(1);
}

const { values: { grpc } } = parseArgs({ args: Deno.args, options: { grpc: { type: "boolean" } } });
const ports = freePorts(shop.modules.length);
const remotes = Object.fromEntries(
  shop.modules.map((module, index) => [remoteSetting(module), `${grpc ? "grpc" : "http"}://127.0.0.1:${ports[index]}`]),
);
const secrets = await sharedSecrets();
await Deno.mkdir(`${dataDir}/split`, { recursive: true });

const interrupted = Promise.withResolvers<undefined>();
for (const signal of ["SIGINT", Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM"] as const) {
  Deno.addSignalListener(signal, () => interrupted.resolve(undefined));
}
const firstToEnd = (processes: readonly Running[]): Promise<Running | undefined> =>
  Promise.race([interrupted.promise, ...processes.map((process) => process.ended.then(() => process))]);

const modules = shop.modules.map(({ name }, index) =>
  run(name, {
    ...remotes,
    ...secrets,
    TENON_MODULES: name,
    TENON_TRUSTED_PROXIES: "127.0.0.1",
    HOST: "127.0.0.1",
    PORT: grpc ? "0" : String(ports[index]),
    GRPC_PORT: grpc ? String(ports[index]) : "0",
  })
);
// The gateway comes last, so that its address is the last thing printed, and works when it is.
const allReady = Promise.all(modules.map(({ ready }) => ready)).then(() => true);
const gateway = await Promise.race([allReady, firstToEnd(modules)]) === true
  ? [run("gateway", { ...remotes, TENON_MODULES: "none", JWT_SECRET: "", TENON_SERVICE_SECRET: "", REDIS_URL: "" })]
  : [];

const first = await firstToEnd([...modules, ...gateway]);
const failed = first !== undefined && !(await first.ended).success;
if (failed) console.error("%s", `The ${first.name} process has failed, so the others are stopped.`);
await gateway[0]?.stop();
await Promise.all(modules.map((module) => module.stop()));
Deno.exit(failed ? 1 : 0);
