import { StartupError } from "../../mediator/startup-error.ts";
import type { Driver } from "../driver.ts";
import type { Migration, MigrationSet } from "./files.ts";
import { type Entry, readLedger } from "./ledger.ts";
import { type Patience, takeAdminLock } from "./locks.ts";

export interface Pending {
  readonly set: MigrationSet;
  readonly migration: Migration;
  /** Whether none of its set has run. */
  readonly fresh: boolean;
}

/**
 * Applies migrations, each on a new connection, so that none inherits what another has set, and under a lock that all
 * processes share.
 */
export async function migrate(driver: Driver, pending: readonly Pending[], patience: Patience): Promise<void> {
  if (pending.length === 0) return;
  // It brings PostgreSQL's parser.
  const { MigrationRun } = await import("./run.ts");
  const { log } = patience;
  for (const each of pending) {
    const { set, migration } = each;
    await driver.administer(async (query) => {
      await takeAdminLock(query, log);
      // Another process may have held the lock before this one.
      if ((await readLedger(query, set)).has(migration.tag)) return;
      await new MigrationRun(query, { ...each, ...patience }).apply();
      log.info("Applied migration", { module: set.schema, migration: migration.tag });
    });
  }
}

/**
 * Compares the code with the ledgers. They go by name, not by time, so a migration that was merged late is pending.
 * `newer` names those that have run and that the code lacks. It takes no lock, and so waits for no migration.
 *
 * @throws StartupError if this code must not run on the database.
 */
export async function surveyMigrations(
  driver: Driver,
  sets: readonly MigrationSet[],
): Promise<{ pending: Pending[]; newer: string[] }> {
  const ledgers = await driver.administer((query) => Array.fromAsync(sets, (set) => readLedger(query, set)))
    .catch((cause) => {
      const problem = `Cannot read the migration ledgers of ${driver.description}: ${cause?.message}`;
      throw new StartupError([
        `${problem}. Connect as the user who owns the modules' schemas, or grant this one their use.`,
      ], { cause });
    });
  const problems = sets.flatMap((set, index) => [...conflicts(set, ledgers[index])]);
  if (problems.length > 0) throw new StartupError(problems);
  return {
    pending: sets.flatMap((set, index) =>
      set.migrations.filter(({ tag }) => !ledgers[index].has(tag))
        .map((migration) => ({ set, migration, fresh: ledgers[index].size === 0 }))
    ),
    newer: sets.flatMap(({ schema, migrations }, index) =>
      [...ledgers[index].keys()].filter((tag) => !migrations.some((known) => known.tag === tag))
        .map((tag) => `${schema}/${tag}`)
    ),
  };
}

function* conflicts({ schema, migrations }: MigrationSet, ledger: ReadonlyMap<string, Entry>): Iterable<string> {
  for (const [tag, { hash, breaking }] of ledger) {
    const hasText = (migration: Migration): boolean => hash === migration.hash || hash === migration.wholeHash;
    const known = migrations.find((migration) => migration.tag === tag);
    const renamed = migrations.find((migration) => !ledger.has(migration.tag) && hasText(migration));
    if (known) {
      if (hasText(known)) continue;
      yield `The migration ${tag} of "${schema}" was edited after it ran. Restore it, and add a new one.`;
    } else if (renamed) {
      yield `The migration ${renamed.tag} of "${schema}" has already run as ${tag}. Give it that name again.`;
    } else if (breaking) {
      yield `The database is newer than this code: "${schema}" has run the migration ${tag}, which is not here and ` +
        "breaks older code. Run the newer code, or restore a backup.";
    }
  }
}
