import { type AdminQuery, quoteName } from "../drivers/driver.ts";
import { isMarked, type Migration, type MigrationSet } from "./files.ts";

export interface Entry {
  readonly hash: string;
  /** Whether code that does not have this migration must not start. */
  readonly breaking: boolean;
}

/**
 * Tenon 0.1 refuses a database whose ledger has an entry that it does not know. So of Tenon's own migrations, that
 * ledger lists only those that break older releases, and the rest are here.
 */
const ADDITIONS = "tenon.compatible_migrations";

function ledgerOf({ schema }: MigrationSet): string {
  return `${quoteName(schema)}.tenon_migrations`;
}

export async function exists(query: AdminQuery, schema: string, table: string): Promise<boolean> {
  const sql = "select from pg_class where relnamespace = to_regnamespace($1) and relname = $2";
  return (await query(sql, [quoteName(schema), table])).length > 0;
}

/** The migrations that have run, by their tags. */
export async function readLedger(query: AdminQuery, set: MigrationSet): Promise<Map<string, Entry>> {
  const read = async (table: string): Promise<{ tag: string; hash: string; breaking?: boolean }[]> =>
    await exists(query, set.schema, table) ? query(`select * from ${quoteName(set.schema)}.${table}`) : [];
  const isOwn = set.schema === "tenon";
  const entries = [
    ...(await read("tenon_migrations")).map((row) => ({ breaking: isOwn, ...row })),
    ...(isOwn ? await read("compatible_migrations") : []).map((row) => ({ breaking: false, ...row })),
  ];
  return new Map(entries.map(({ tag, hash, breaking }) => [tag, { hash, breaking }]));
}

export async function createSchema(query: AdminQuery, { schema }: MigrationSet): Promise<void> {
  // IF NOT EXISTS would need the right to create schemas, also where one has been made for this user.
  const found = await query("select from pg_namespace where nspname = $1", [schema]);
  if (found.length === 0) await query(`create schema ${quoteName(schema)}`);
}

export async function record(query: AdminQuery, set: MigrationSet, migration: Migration): Promise<void> {
  const { tag, hash } = migration;
  const [isOwn, breaking] = [set.schema === "tenon", isMarked(migration, "breaking")];
  const ledger = isOwn && !breaking ? ADDITIONS : ledgerOf(set);
  await query(`
    create table if not exists ${ledger} (
      tag text primary key, hash text not null, applied_at timestamptz not null default now()
    )`);
  // Tenon 0.1 may have recorded the file while it had no statement.
  await query(`delete from ${ledger} where tag = $1`, [tag]);
  await query(`insert into ${ledger} (tag, hash) values ($1, $2)`, [tag, hash]);
  if (isOwn || !breaking) return;
  await query(`alter table ${ledger} add column if not exists breaking boolean not null default false`);
  await query(`update ${ledger} set breaking = true where tag = $1`, [tag]);
}

/** The schemas that Tenon has migrated for this user, and `schema`. */
export async function migratedSchemas(query: AdminQuery, schema: string): Promise<string[]> {
  const rows = await query<{ name: string }>(
    "select schemaname as name from pg_tables where tablename = 'tenon_migrations' and pg_has_role(tableowner, 'usage')",
  );
  return [schema, ...rows.map(({ name }) => name)];
}
