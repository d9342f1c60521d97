import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Driver } from "../drivers/driver.ts";
import type { Migration, MigrationSet } from "./files.ts";
import { type Entry, readLedger } from "./ledger.ts";
import { type Patience, takeAdminLock } from "./locks.ts";

export interface Pending {
  readonly set: MigrationSet;
  readonly migration: Migration;
  /** Whether none of its set has run. */
  readonly fresh: boolean;
  /** Its hash in the ledger, if Tenon 0.1 recorded it while it had no statement. */
  readonly recorded?: string;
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
      if ((await readLedger(query, set)).get(migration.tag)?.hash !== each.recorded) return;
      await new MigrationRun(query, { ...each, ...patience }).apply();
      log.info("Applied migration", { module: set.schema, migration: migration.tag });
    });
  }
}

/**
 * Compares the code with the ledgers. They go by name, not by time, so a migration that was merged late is pending.
 * A file with no statement is not.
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
  const surveys = await Array.fromAsync(sets.keys(), (index) => survey(sets[index], ledgers[index]));
  const problems = surveys.flatMap(({ problems }) => problems);
  if (problems.length > 0) throw new StartupError(problems);
  return { pending: surveys.flatMap(({ pending }) => pending), newer: surveys.flatMap(({ newer }) => newer) };
}

function hasHash(migration: Migration, hash: string | undefined): boolean {
  return [migration.hash, migration.wholeHash, ...migration.garbledHashes].some((known) => known === hash);
}

async function survey(
  set: MigrationSet,
  ledger: ReadonlyMap<string, Entry>,
): Promise<{ pending: Pending[]; newer: string[]; problems: string[] }> {
  const { schema, migrations } = set;
  const pending: Pending[] = [];
  const problems: string[] = [];
  /** The entries that this code has no statements for. */
  const unknown = new Map(ledger);
  for (const migration of migrations) {
    const { tag } = migration;
    const recorded = ledger.get(tag)?.hash;
    if (hasHash(migration, recorded)) {
      unknown.delete(tag);
      continue;
    }
    // It brings PostgreSQL's parser.
    const { isBlank, wasBlank } = await import("./blanks.ts");
    const hasRun = recorded !== undefined && !await wasBlank(migration, recorded);
    const blank = await isBlank(migration);
    // A later release may have filled it in.
    if (!(blank && hasRun)) unknown.delete(tag);
    if (blank) continue;
    if (!hasRun) pending.push({ set, migration, fresh: ledger.size === 0, recorded });
    else problems.push(`The migration ${tag} of "${schema}" was edited after it ran. Restore it, and add a new one.`);
  }
  for (const [tag, { hash, breaking }] of unknown) {
    const renamed = pending.find(({ migration }) => hasHash(migration, hash))?.migration;
    if (renamed) {
      problems.push(`The migration ${renamed.tag} of "${schema}" has already run as ${tag}. Give it that name again.`);
    } else if (breaking) {
      problems.push(
        `The database is newer than this code: "${schema}" has run the migration ${tag}, which is not here and ` +
          "breaks older code. Run the newer code, or restore a backup.",
      );
    }
  }
  return { pending, problems, newer: [...unknown.keys()].map((tag) => `${schema}/${tag}`) };
}
