import type { Module } from "../mediator/declare/module.ts";
import { StartupError } from "../mediator/declare/startup-error.ts";
import type { Logger } from "../mediator/observe/log.ts";
import { lockDataDirectory } from "./data-directory/data-directory.ts";
import type { Driver } from "./drivers/driver.ts";
import type { PoolLimits } from "./drivers/postgres/driver.ts";
import type { MigrationSet } from "./migrations/files.ts";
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
  migrationsOf(modules: readonly Module[]): Promise<MigrationSet[]>;
  readonly migrationWaitMs: number;
  readonly pool: PoolLimits;
  readonly dataDir: string;
  readonly log: Logger;
  /** Stands in for the embedded database in the data directory. */
  openEmbedded?(): Promise<Driver>;
}

/** Opens, checks and migrates the databases. `cleanup` closes them. Only the drivers in use are loaded. */
export async function openDatabases(options: DatabaseOptions, cleanup: AsyncDisposableStack): Promise<Database[]> {
  const databases: Database[] = [];
  for (const place of options.places) {
    const sets = await options.migrationsOf(place.modules);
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
