import { type AdminQuery, quoteName } from "../driver.ts";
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

async function exists(query: AdminQuery, schema: string, table: string): Promise<boolean> {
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

/** The steps of migrations that have committed a part of their work and not finished. */
export const PROGRESS_TABLE = `
create table tenon.migration_steps (migration text not null, step text not null, primary key (migration, step));`;

/** Notes on the steps of one migration. They commit with the step, so that a second run does not repeat it. */
export class Progress {
  readonly #query: AdminQuery;
  readonly #migration: string;
  #added = false;
  #kept = new Set<string>();

  private constructor(query: AdminQuery, migration: string) {
    this.#query = query;
    this.#migration = migration;
  }

  static async read(query: AdminQuery, { schema }: MigrationSet, { tag }: Migration): Promise<Progress> {
    const progress = new Progress(query, `${schema}/${tag}`);
    if (!await exists(query, "tenon", "migration_steps")) return progress;
    const sql = "select step from tenon.migration_steps where migration = $1";
    progress.#kept = new Set((await query<{ step: string }>(sql, [progress.#migration])).map(({ step }) => step));
    return progress;
  }

  /** Whether an earlier run has noted this. */
  had(note: string): boolean {
    return this.#kept.has(note);
  }

  async add(note: string): Promise<void> {
    this.#added = true;
    await this.#query("insert into tenon.migration_steps values ($1, $2) on conflict do nothing", [
      this.#migration,
      note,
    ]);
  }

  async remove(note: string): Promise<void> {
    await this.#query("delete from tenon.migration_steps where migration = $1 and step = $2", [this.#migration, note]);
  }

  async clear(): Promise<void> {
    if (!this.#added && this.#kept.size === 0) return;
    await this.#query("delete from tenon.migration_steps where migration = $1", [this.#migration]);
  }
}
