import { type Module, operationsOf, routesOf } from "../../mediator/declare/module.ts";
import type { Spec } from "../../mediator/declare/operation.ts";
import type { KeyValueStore } from "../../mediator/dispatch/key-value.ts";
import type { IdempotencyStore } from "../../mediator/features/idempotency/store.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { ChangeFeed } from "../../messaging/change-feed.ts";
import { usesEvents } from "../../messaging/declare/consumer.ts";
import { EventBus, type EventBusOptions } from "../../messaging/event-bus.ts";
import type { Messaging } from "../../messaging/extensions.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { type Database, type DatabaseOptions, openDatabases } from "../../storage/open.ts";
import { openKeyStore, openValueStore } from "../../stores/open.ts";
import type { Application } from "../application.ts";
import { brokersIn } from "../settings/brokers.ts";
import { migrationsOf } from "./framework-schema.ts";
import type { Plan } from "./plan.ts";
import type { Dependencies } from "./probes.ts";

/** The databases that the hosted modules need, each with its modules. */
export function databaseOptions(
  { settings, topology }: Pick<Plan, "settings" | "topology">,
  log: Logger,
): Omit<DatabaseOptions, "migrates"> {
  const needing = [...topology.databases].filter(([module, url]) =>
    module.migrations || usesEvents(module) ||
    // Commands without tables still share their idempotency keys, where there is a server to keep them on.
    (url && commandsOf(module).some(({ spec }) => spec.idempotency !== false))
  );
  const places = [...Map.groupBy(needing, ([, url]) => url)].map(([url, entries]) => ({
    url,
    directUrl: topology.directUrls.get(url),
    modules: entries.map(([module]) => module),
  }));
  const pool = {
    connections: settings.DATABASE_POOL_SIZE,
    preparedStatements: settings.DATABASE_MAX_PREPARED_STATEMENTS,
  };
  return {
    places,
    migrationsOf,
    log,
    pool,
    dataDir: settings.TENON_DATA_DIR,
    migrationWaitMs: settings.DATABASE_MIGRATION_WAIT,
  };
}

function commandsOf(module: Module): { readonly spec: Spec }[] {
  return [
    ...operationsOf(module).filter(({ kind }) => kind === "command"),
    ...routesOf(module).filter(({ writes }) => writes),
  ];
}

export interface Storage {
  readonly databases: readonly Database[];
  readonly driverOf: (module: string) => Driver | undefined;
  readonly idempotency: IdempotencyStore;
  readonly store: KeyValueStore;
}

export async function openStorage(
  plan: Plan,
  { log, openEmbedded }: Pick<DatabaseOptions, "log" | "openEmbedded">,
  cleanup: AsyncDisposableStack,
): Promise<Storage> {
  const { settings, development: migrates } = plan;
  const databases = await openDatabases({ ...databaseOptions(plan, log), migrates, openEmbedded }, cleanup);
  const drivers = new Map(databases.flatMap(({ driver, modules }) => modules.map(({ name }) => [name, driver])));
  const options = {
    log,
    redisUrl: settings.REDIS_URL,
    redisPrefix: settings.REDIS_PREFIX,
    cacheBytes: settings.TENON_CACHE_BYTES,
    counters: settings.TENON_MAX_RATE_LIMIT_COUNTERS,
    idempotencyBytes: settings.TENON_IDEMPOTENCY_BYTES,
  };
  return {
    databases,
    driverOf: (module) => drivers.get(module),
    idempotency: openKeyStore(options, databases, cleanup),
    store: await openValueStore(options, databases, cleanup),
  };
}

/** The messaging of each database, by the names of its modules. Its buses have yet to be started. */
export function createMessaging(
  application: Application,
  { settings, tenants }: Plan,
  { databases, ...shared }:
    & { databases: readonly Database[] }
    & Pick<EventBusOptions, "transport" | "log" | "recordBatch">,
): Map<string, Messaging> {
  return new Map(databases.flatMap(({ url, driver, modules: hosted }) => {
    const bus = !hosted.some(usesEvents) ? undefined : new EventBus(driver, {
      modules: application.modules,
      hosted,
      ...shared,
      tenants,
      pollMs: settings.TENON_EVENTS_POLL_INTERVAL,
      batchSize: settings.TENON_EVENTS_BATCH_SIZE,
      retentionMs: settings.TENON_EVENTS_RETENTION,
      // The embedded database has no other instance to wait for.
      graceMs: url ? settings.TENON_EVENTS_HANDLER_GRACE : 0,
    });
    const messaging = { bus, feed: new ChangeFeed(driver) };
    return hosted.map(({ name }: Module) => [name, messaging] as const);
  }));
}

export function dependenciesOf(
  application: Application,
  { settings }: Plan,
  storage: Storage,
  buses: readonly EventBus[],
): Dependencies {
  const vital = storage.databases.map(({ url, driver, modules }) => [
    url === settings.DATABASE_URL ? "database" : `database:${modules[0].name}`,
    () => driver.isReachable(),
  ]);
  const brokered = buses.length > 0 && (brokersIn(settings).length > 0 || application.transport);
  return {
    vital: Object.fromEntries(vital),
    other: {
      ...settings.REDIS_URL && { cache: () => storage.store.get("probe").then(() => true, () => false) },
      ...brokered && { broker: () => buses.every((bus) => bus.isUp() && bus.isReceiving()) },
    },
    reasonOf: (name) => name === "broker" ? buses.map((bus) => bus.trouble()).find(Boolean) : undefined,
  };
}
