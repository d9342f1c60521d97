import { frameworkMigrations } from "../host/composition/framework-schema.ts";
import type { Module } from "../mediator/declare/module.ts";
import { StartupError } from "../mediator/declare/startup-error.ts";
import { type KeyValueStore, MemoryStore, type StoreLimits } from "../mediator/dispatch/key-value.ts";
import type { IdempotencyStore } from "../mediator/features/idempotency/store.ts";
import type { Logger } from "../mediator/observe/log.ts";
import { MemoryIdempotencyStore } from "../stores/idempotency/memory-store.ts";
import { SqlIdempotencyStore } from "../stores/idempotency/sql-store.ts";
import { SharedMemoryStore } from "../stores/key-value/shared-memory-store.ts";
import { lockDataDirectory } from "./data-directory/data-directory.ts";
import type { Driver } from "./drivers/driver.ts";
import type { PoolLimits } from "./drivers/postgres/driver.ts";
import { type MigrationSet, readMigrations } from "./migrations/files.ts";
import { migrate, type Pending, surveyMigrations } from "./migrations/migrator.ts";
import { enforceIsolation, verifyIsolation } from "./tenants/verify.ts";

/** A database and the modules that keep their data in it. Without a URL, it is the embedded one. */
interface Place {
  readonly url: string | undefined;
  /** The way past a pooler at `url`. */
  readonly directUrl: string | undefined;
  readonly modules: readonly Module[];
}

export interface Database extends Place {
  readonly driver: Driver;
}

export interface DatabaseOptions {
  readonly places: readonly Place[];
  /** Whether pending migrations are applied. Otherwise they stop the start. */
  readonly migrates: boolean;
  readonly migrationWaitMs: number;
  readonly pool: PoolLimits;
  readonly dataDir: string;
  readonly log: Logger;
  /** Stands in for the embedded database in the data directory. */
  openEmbedded?(): Promise<Driver>;
}

interface StorageOptions extends DatabaseOptions, StoreLimits {
  readonly redisUrl: string | undefined;
  readonly redisPrefix: string;
  readonly idempotencyBytes: number;
}

export interface Storage {
  readonly databases: readonly Database[];
  readonly driverOf: (module: string) => Driver | undefined;
  readonly idempotency: IdempotencyStore;
  readonly store: KeyValueStore;
}

const PRUNE_EVERY_MS = 60_000;

/** Opens what the modules need. `cleanup` closes it. Only the drivers in use are loaded. */
export async function openStorage(options: StorageOptions, cleanup: AsyncDisposableStack): Promise<Storage> {
  const databases = await openDatabases(options, cleanup);
  const drivers = new Map(databases.flatMap(({ driver, modules }) => modules.map(({ name }) => [name, driver])));
  const keyStores = new Map(databases.map(({ driver }) => [driver, new SqlIdempotencyStore(driver)]));
  const inMemory = new MemoryIdempotencyStore(options.idempotencyBytes);
  const prune = (): void =>
    keyStores.forEach((keys) =>
      keys.prune().catch((error) => options.log.warn("Pruning idempotency keys failed", { error }))
    );
  if (databases.length > 0) cleanup.adopt(setInterval(prune, PRUNE_EVERY_MS), clearInterval);
  return {
    databases,
    driverOf: (module) => drivers.get(module),
    idempotency: {
      claim: (invocation, record) =>
        (keyStores.get(drivers.get(invocation.operation.module)!) ?? inMemory).claim(invocation, record),
    },
    store: await openStore(options, databases, cleanup),
  };
}

export async function openDatabases(options: DatabaseOptions, cleanup: AsyncDisposableStack): Promise<Database[]> {
  const databases: Database[] = [];
  for (const place of options.places) {
    const sets = await migrationsOf(place.modules);
    const driver = await openDriver(place, options, cleanup);
    cleanup.defer(() => driver.close());
    const schemas = sets.map(({ schema }) => schema);
    const patience = { log: options.log, waitMs: options.migrationWaitMs };
    // First, since other instances are serving whether or not this one starts.
    await verifyIsolation(driver, schemas, patience);
    const { pending, newer } = await surveyMigrations(driver, sets);
    if (newer.length > 0) options.log.warn("The database has run migrations that this code lacks", { newer });
    if (options.migrates) await migrate(driver, pending, patience);
    else refusePending(driver, pending);
    await enforceIsolation(driver, schemas, patience);
    databases.push({ ...place, driver });
  }
  return databases;
}

/** The framework's migrations, and then those of the modules. */
export async function migrationsOf(modules: readonly Module[]): Promise<MigrationSet[]> {
  const sets = [await frameworkMigrations()];
  for (const { name, migrations } of modules) if (migrations) sets.push(await readMigrations(name, migrations));
  return sets;
}

export function refusePending({ description }: Driver, pending: readonly Pending[]): void {
  if (pending.length === 0) return;
  const names = pending.map(({ set, migration }) => `${set.schema}/${migration.tag}`).join(", ");
  throw new StartupError([`${description} has migrations pending: ${names}. Run "tenon migrate" first.`]);
}

async function openDriver(
  { url, directUrl }: Place,
  { pool, dataDir, log, openEmbedded }: DatabaseOptions,
  cleanup: AsyncDisposableStack,
): Promise<Driver> {
  if (url) return await (await import("./drivers/postgres/driver.ts")).PostgresDriver.open(url, { ...pool, directUrl });
  if (openEmbedded) return await openEmbedded();
  cleanup.use(await lockDataDirectory(dataDir));
  const { PgliteDriver } = await import("./drivers/pglite/driver.ts");
  return await PgliteDriver.open(`${dataDir}/pglite`, log).catch((cause) => {
    const problem = `Cannot open the embedded database in "${dataDir}": ${cause?.message ?? cause}`;
    throw new StartupError([`${problem}. Restore it from a backup, or set TENON_DATA_DIR to another directory.`], {
      cause,
    });
  });
}

async function openStore(
  options: StorageOptions,
  databases: readonly Database[],
  cleanup: AsyncDisposableStack,
): Promise<KeyValueStore> {
  const { redisUrl, redisPrefix: prefix } = options;
  if (redisUrl) {
    const { RedisStore } = await import("../stores/key-value/redis-store.ts");
    return cleanup.adopt(await RedisStore.open(redisUrl, { ...options, prefix }), (store) => store.close());
  }
  const shared = databases.filter(({ url }) => url);
  return shared.length > 0 ? await SharedMemoryStore.open(shared, options) : new MemoryStore(options);
}
