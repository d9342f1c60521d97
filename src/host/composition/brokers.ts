import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Module } from "../../mediator/declare/module.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { databaseTransport, type TransportFactory } from "../../messaging/transports/transport.ts";
import type { Application } from "../application.ts";
import { BROKERS, type BrokerSetting, brokersIn } from "../settings/brokers.ts";
import type { HostSettings } from "../settings/settings.ts";
import { loadServiceBus } from "./service-bus.ts";

type Load = (settings: HostSettings, application: Application, hosted: readonly Module[]) => Promise<TransportFactory>;

/** How each broker of `settings/brokers.ts` is loaded. Only these imports may lead to its packages. */
const LOADERS: Readonly<Record<BrokerSetting, Load>> = {
  async AMQP_URL(settings) {
    const { rabbitmqTransport } = await import("../../messaging/transports/rabbitmq/rabbitmq.ts");
    return rabbitmqTransport(settings.AMQP_URL!, settings.AMQP_PREFIX);
  },
  async NATS_URL(settings) {
    const { natsTransport } = await import("../../messaging/transports/nats/nats.ts");
    return natsTransport(settings);
  },
  AZURE_SERVICE_BUS_CONNECTION_STRING: loadServiceBus,
  AZURE_SERVICE_BUS_NAMESPACE: loadServiceBus,
  DAPR_PUBSUB: async (...given) => (await import("./dapr.ts")).publisherOf(...given),
};

/**
 * The application's own transport, or else that of the broker which is set, or else the database.
 *
 * @throws StartupError if the broker's packages are not installed.
 */
export async function chooseTransport(
  application: Application,
  settings: HostSettings,
  hosted: readonly Module[] = [],
): Promise<TransportFactory> {
  const [setting] = brokersIn(settings);
  if (application.transport || !setting) return application.transport ?? databaseTransport;
  const { name, packages = [] } = BROKERS[setting];
  return await withPackages(
    `${setting} chooses ${name}`,
    packages,
    () => LOADERS[setting](settings, application, hosted),
  );
}

/** Runs `load`, which imports optional packages, and says how to install them if one is missing. */
export async function withPackages<T>(why: string, packages: readonly string[], load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    const { code, message } = error as { code?: string; message?: string };
    const isNamed = packages.some((each) => message?.includes(each.replace(/@[^@/]*$/, "")));
    if (code !== "ERR_MODULE_NOT_FOUND" || !isNamed) throw error;
    throw new StartupError([`${why}, whose client is not installed. Run: ${installCommand(packages, Deno.cwd())}`]);
  }
}

/** The first of these files tells what installs a project's packages. `tenon init` writes a deno.json for npm too. */
const INSTALLERS = [
  ["package-lock.json", "npm install"],
  ["pnpm-lock.yaml", "pnpm add"],
  ["yarn.lock", "yarn add"],
  ["deno.lock", "deno add"],
  ["package.json", "npm install"],
  ["deno.json", "deno add"],
  ["deno.jsonc", "deno add"],
] as const;

export function installCommand(packages: readonly string[], folder: string): string {
  const found = INSTALLERS.find(([file]) => existsSync(join(folder, file)))?.[1];
  if (!found && dirname(folder) !== folder) return installCommand(packages, dirname(folder));
  const command = found ?? "npm install";
  return [command, ...packages.map((each) => command === "deno add" ? `npm:${each}` : each)].join(" ");
}
