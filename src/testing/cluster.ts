import type { Application } from "../host/application.ts";
import { type Attachments, launch, type Runtime, type StartOptions } from "../host/composition/runtime.ts";
import { inDependencyOrder } from "../host/composition/setup.ts";
import type { Addresses } from "../host/listeners/listeners.ts";
import { remoteSetting } from "../host/settings/topology.ts";
import { dial } from "../host/upstreams/dial.ts";
import { StartupError } from "../mediator/declare/startup-error.ts";
import type { Driver } from "../storage/drivers/driver.ts";

export type Placement = "local" | "connect" | "grpc";

/**
 * Starts an application whole, or each of its modules on sockets of its own behind a bare gateway. All of them share
 * one database. The first runtime is the one that clients talk to.
 */
export async function launchCluster(
  application: Application,
  options: StartOptions & { readonly placement: Placement; openDatabase(): Promise<Driver> },
  cleanup: AsyncDisposableStack,
): Promise<Runtime[]> {
  const { placement, openDatabase } = options;
  let shared: Promise<Driver> | undefined;
  cleanup.defer(async () => await (await shared)?.close());
  const addresses = new Map<string, Addresses>();
  const attachments: Attachments = {
    openEmbedded: async () => borrowed(await (shared ??= openDatabase())),
    // A module's port is known only once it listens, so its URL is a name that is looked up at first use.
    dial(url, maxBytes, certificates) {
      if (!url.hostname.endsWith(".invalid")) return dial(url, maxBytes, certificates);
      let connection: ReturnType<typeof dial> | undefined;
      const open = (): ReturnType<typeof dial> => {
        const { http, grpc } = addresses.get(url.hostname)!;
        return connection ??= dial(new URL(placement === "grpc" ? grpc.replace("http", "grpc") : http), maxBytes);
      };
      return {
        transport: {
          unary: (...args) => open().transport.unary(...args),
          stream: (...args) => open().transport.stream(...args),
        },
        unary: (call) => open().unary!(call),
        close: () => connection?.close(),
      };
    },
  };
  const start = async (env: StartOptions["env"]): Promise<Runtime> =>
    cleanup.adopt(
      await launch(application, { ...options, env: { ...options.env, ...env } }, attachments).catch(withEnvHint),
      (runtime) => runtime.stop(),
    );
  if (placement === "local") return [await start({})];

  const modules = [...inDependencyOrder(application.modules)];
  const remotes = Object.fromEntries(
    modules.map((module, index) => [remoteSetting(module), `http://module${index}.invalid`]),
  );
  const runtimes: Runtime[] = [];
  for (const [index, { name }] of modules.entries()) {
    runtimes.push(await start({ ...remotes, TENON_MODULES: name }));
    addresses.set(`module${index}.invalid`, await runtimes[index].listen());
  }
  return [await start({ ...remotes, TENON_MODULES: "none" }), ...runtimes];
}

/** "Set it" would send the reader to the shell or to `.env`, and a test reads neither. */
function withEnvHint(error: unknown): never {
  if (!(error instanceof StartupError)) throw error;
  const problems = error.problems.map((problem) =>
    problem.replace(
      / is not set\. Set it\.$/,
      " is not set. Set it in testApp's option env, since tests do not read .env.",
    )
  );
  throw problems.some((problem, index) => problem !== error.problems[index]) ? new StartupError(problems) : error;
}

/** A driver that its user cannot close. */
function borrowed(driver: Driver): Driver {
  return {
    description: driver.description,
    read: (...args) => driver.read(...args),
    begin: (...args) => driver.begin(...args),
    write: (...args) => driver.write(...args),
    renew: (...args) => driver.renew(...args),
    isReachable: () => driver.isReachable(),
    administer: (...args) => driver.administer(...args),
    assumeRole: (...args) => driver.assumeRole(...args),
    listen: (...args) => driver.listen(...args),
    close: () => Promise.resolve(),
  };
}
