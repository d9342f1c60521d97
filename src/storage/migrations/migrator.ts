import type { Logger } from "../../mediator/log.ts";
import { StartupError } from "../../mediator/startup-error.ts";
import { type AdminQuery, type Driver, quoteName } from "../driver.ts";
import type { Migration, MigrationSet } from "./files.ts";
import { statementsOf } from "./statements.ts";
import { liftIsolation, restoreIsolation } from "../tenants/isolation.ts";

function ledgerOf({ schema }: MigrationSet): string {
  return `${quoteName(schema)}.tenon_migrations`;
}

/**
 * Applies every migration that a schema's ledger does not name, each in its own transaction and under the database's
 * lock. The ledger goes by name, not by time, so one that was merged late is not skipped.
 */
export async function migrate(driver: Driver, sets: readonly MigrationSet[], log: Logger): Promise<void> {
  for (const { set, migration } of await pendingMigrations(driver, sets)) {
    const applied = await driver.administer((query) => apply(query, set, migration)).catch((cause) => {
      const problem = `The migration ${migration.tag} of "${set.schema}" failed and was undone: ${cause?.message}`;
      throw new StartupError([`${problem}. Fix it and start again.`], { cause });
    });
    if (applied) log.info("Applied migration", { module: set.schema, migration: migration.tag });
  }
}

/** @throws StartupError if the database has been migrated by other code than this. */
export function pendingMigrations(
  driver: Driver,
  sets: readonly MigrationSet[],
): Promise<{ set: MigrationSet; migration: Migration }[]> {
  return driver.administer(async (query) => {
    const pending = [];
    const problems: string[] = [];
    for (const set of sets) {
      const applied = await readLedger(query, set);
      for (const [tag, hash] of applied) {
        const known = set.migrations.find((migration) => migration.tag === tag);
        if (!known) {
          problems.push(
            `The database is newer than this code: "${set.schema}" has run the migration ${tag}, which is not here. ` +
              "Run the newer code, or restore a backup.",
          );
        } else if (known.hash !== hash) {
          problems.push(
            `The migration ${tag} of "${set.schema}" was edited after it ran. Restore it, and add a new one.`,
          );
        }
      }
      pending.push(...set.migrations.filter(({ tag }) => !applied.has(tag)).map((migration) => ({ set, migration })));
    }
    if (problems.length > 0) throw new StartupError(problems);
    return pending;
  }).catch((cause) => {
    if (cause instanceof StartupError) throw cause;
    const problem = `Cannot read the migration ledgers of ${driver.description}: ${cause?.message}`;
    throw new StartupError([
      `${problem}. Connect as the user who owns the modules' schemas, or grant this one their use.`,
    ], { cause });
  });
}

async function readLedger(query: AdminQuery, set: MigrationSet): Promise<Map<string, string>> {
  const [{ found }] = await query("select to_regclass($1) is not null as found", [ledgerOf(set)]);
  const rows = found ? await query<{ tag: string; hash: string }>(`select tag, hash from ${ledgerOf(set)}`) : [];
  return new Map(rows.map(({ tag, hash }) => [tag, hash]));
}

async function apply(query: AdminQuery, set: MigrationSet, { tag, hash, sql }: Migration): Promise<boolean> {
  const statements = (await statementsOf(sql)).map(({ text }) => text);
  const ledger = await readLedger(query, set);
  // Another process may have held the lock before this one.
  if (ledger.has(tag)) return false;
  const schema = quoteName(set.schema);
  if (ledger.size === 0) {
    // IF NOT EXISTS would need the right to create schemas, also where one has been made for this user.
    const [{ found }] = await query("select to_regnamespace($1) is not null as found", [schema]);
    if (!found) await query(`create schema ${schema}`);
    await query(`
      create table if not exists ${ledgerOf(set)} (
        tag text primary key, hash text not null, applied_at timestamptz not null default now()
      )`);
  }
  await liftIsolation(query, set.schema, statements.join());
  for (const statement of statements) {
    if (statement !== `CREATE SCHEMA ${schema}`) await query(statement);
  }
  // A table with deferred checks outstanding cannot be altered.
  await query("set constraints all immediate");
  await restoreIsolation(query, set.schema);
  await query(`insert into ${ledgerOf(set)} (tag, hash) values ($1, $2)`, [tag, hash]);
  return true;
}
