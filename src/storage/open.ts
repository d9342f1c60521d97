import type { IdempotencyStore } from "../mediator/behaviors/idempotency.ts";
import { DEFAULT_TENANT } from "../mediator/caller.ts";
import { Cancellation } from "../mediator/cancellation.ts";
import { type KeyValueStore, MemoryStore } from "../mediator/key-value.ts";
import type { Logger } from "../mediator/log.ts";
import { type Module, operationsOf } from "../mediator/module.ts";
import { StartupError } from "../mediator/startup-error.ts";
import { lockDataDirectory } from "./data-directory.ts";
import type { Driver } from "./driver.ts";
import { frameworkMigrations } from "./framework-schema.ts";
import { SqlIdempotencyStore } from "./idempotency-store.ts";
import { MemoryIdempotencyStore } from "./memory-idempotency-store.ts";
import { type MigrationSet, readMigrations } from "./migration-files.ts";
import { migrate } from "./migrator.ts";
import { SharedMemoryStore } from "./shared-memory-store.ts";
import { enforceIsolation } from "./tenant-isolation.ts";

export interface StorageOptions {
  readonly modules: readonly Module[];
  readonly databaseUrl: string | undefined;
  readonly poolSize: number;
  readonly dataDir: string;
  readonly redisUrl: string | undefined;
  readonly redisPrefix: string;
  readonly cacheBytes: number;
  readonly log: Logger;
}

export interface Storage {
  /** Absent where nothing needs a database. */
  readonly driver?: Driver;
  readonly idempotency: IdempotencyStore;
  readonly store: KeyValueStore;
}

const PRUNE_EVERY_MS = 60_000;

/** Opens and migrates what the modules need. `cleanup` closes it. Only the drivers in use are loaded. */
export async function openStorage(options: StorageOptions, cleanup: AsyncDisposableStack): Promise<Storage> {
  const { modules, log } = options;
  const sets: MigrationSet[] = [await frameworkMigrations()];
  for (const { name, migrations } of modules) if (migrations) sets.push(await readMigrations(name, migrations));
  // Commands without tables still share their idempotency keys, where there is a server to keep them on.
  const sharesKeys = options.databaseUrl && modules.flatMap(operationsOf).some(({ kind }) => kind === "command");
  if (sets.length === 1 && !sharesKeys) {
    return { idempotency: new MemoryIdempotencyStore(), store: await openStore(options, undefined, cleanup) };
  }

  const driver = await openDriver(options, cleanup);
  cleanup.defer(() => driver.close());
  await migrate(driver, sets, log);
  await enforceIsolation(driver, sets.filter(({ migrations }) => migrations.length > 0).map(({ schema }) => schema));

  const idempotency = new SqlIdempotencyStore(driver);
  const prune = (): unknown =>
    idempotency.prune().catch((error) => log.warn("Pruning idempotency keys failed", { error }));
  cleanup.adopt(setInterval(prune, PRUNE_EVERY_MS), clearInterval);
  return { driver, idempotency, store: await openStore(options, driver, cleanup) };
}

export async function isReachable(driver: Driver): Promise<boolean> {
  const cancellation = new Cancellation({ timeoutMs: 2000 });
  const unwatch = cancellation.watch();
  const read = driver.read({ sql: "select 1", params: [] }, { module: "", tenant: DEFAULT_TENANT, cancellation });
  return await cancellation.race(read).then(Array.isArray, () => false).finally(unwatch);
}

async function openDriver(
  { databaseUrl, poolSize, dataDir }: StorageOptions,
  cleanup: AsyncDisposableStack,
): Promise<Driver> {
  if (databaseUrl) return await (await import("./postgres-driver.ts")).PostgresDriver.open(databaseUrl, poolSize);
  cleanup.use(await lockDataDirectory(dataDir));
  const { PgliteDriver } = await import("./pglite-driver.ts");
  return await PgliteDriver.open(`${dataDir}/pglite`).catch((cause) => {
    const problem = `Cannot open the embedded database in "${dataDir}": ${cause?.message ?? cause}`;
    throw new StartupError([`${problem}. Restore it from a backup, or set TENON_DATA_DIR to another directory.`], {
      cause,
    });
  });
}

async function openStore(
  options: StorageOptions,
  driver: Driver | undefined,
  cleanup: AsyncDisposableStack,
): Promise<KeyValueStore> {
  const { modules, redisUrl, redisPrefix, databaseUrl, cacheBytes, log } = options;
  if (redisUrl) {
    const { RedisStore } = await import("./redis-store.ts");
    return cleanup.adopt(await RedisStore.open(redisUrl, redisPrefix, log), (store) => store.close());
  }
  const caches = modules.flatMap(operationsOf).some(({ spec }) => spec.cache);
  return driver && databaseUrl && caches
    ? await SharedMemoryStore.open(driver, cacheBytes)
    : new MemoryStore(cacheBytes);
}
