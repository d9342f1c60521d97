import { PGlite } from "@electric-sql/pglite";
import { pipeline } from "node:stream/promises";
import type postgres from "postgres";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { AdminQuery, Driver } from "../drivers/driver.ts";
import { PgliteDriver } from "../drivers/pglite/driver.ts";
import { PostgresDriver } from "../drivers/postgres/driver.ts";
import type { MigrationSet } from "../migrations/files.ts";
import { atomically, type Patience } from "../migrations/locks.ts";
import { migrate, surveyMigrations } from "../migrations/migrator.ts";
import { refusePending } from "../open.ts";
import { lockDataDirectory } from "./data-directory.ts";
import { listSequences, listTables, refreshViews, suspendRules, type Table } from "./whole-database.ts";

interface MoveOptions extends Patience {
  readonly dataDir: string;
  readonly url: string;
  readonly directUrl?: string;
  readonly sets: readonly MigrationSet[];
}

/** PGlite hands over the output of a COPY in one piece, so a table is read 2 MiB of its pages at a time. */
const PAGES_PER_COPY = 256;

/** The source must write values as the target's session reads them. */
const TEXT_FORMAT = "set datestyle = 'ISO'; set intervalstyle = 'postgres'; set client_encoding = 'UTF8'";

/**
 * Migrates an empty PostgreSQL database, and copies the embedded one into it in one transaction. The migrations have
 * their own transactions, since one that adds a value to an enum must commit before a row can hold that value.
 * Answers with the number of rows of each table.
 *
 * @throws StartupError
 */
export async function moveToPostgres(options: MoveOptions): Promise<Map<string, number>> {
  const { dataDir, url, directUrl, sets } = options;
  if (!await Deno.stat(`${dataDir}/pglite`).then(() => true, () => false)) {
    throw new StartupError([`There is no embedded database in "${dataDir}". Set TENON_DATA_DIR to where it is.`]);
  }
  await using cleanup = new AsyncDisposableStack();
  cleanup.use(await lockDataDirectory(dataDir));
  const target = cleanup.adopt(
    await PostgresDriver.open(url, { connections: 2, preparedStatements: 0, directUrl }),
    (driver) => driver.close(),
  );
  try {
    const source = cleanup.adopt(await PGlite.create(`${dataDir}/pglite`), (database) => database.close());
    await checkSource(await PgliteDriver.over(source, `PGlite in ${dataDir}/pglite`), sets);
    await source.exec(TEXT_FORMAT);
    const tables = await listTables(queryOf(source));
    await target.administer((query) => atomically(query, () => refuseData(query, tables, target.description)));
    await migrate(target, (await surveyMigrations(target, sets)).pending, options);
    return await target.administer((query, sql) => atomically(query, () => copyAll(source, { query, sql }, tables)));
  } catch (cause) {
    if (cause instanceof StartupError) throw cause;
    const why = cause instanceof Error ? cause.message : String(cause);
    throw new StartupError([`Moving the data to ${target.description} failed: ${why}. The source is as it was.`], {
      cause,
    });
  }
}

function queryOf(source: PGlite): AdminQuery {
  return async (sql, params = []) => (await source.query(sql, [...params])).rows as never;
}

/** The same migrations on both sides make the same tables. */
async function checkSource(source: Driver, sets: readonly MigrationSet[]): Promise<void> {
  const ledgers = await source.administer((query) =>
    query<{ schema: string }>("select schemaname as schema from pg_tables where tablename = 'tenon_migrations'")
  );
  const others = ledgers.filter(({ schema }) => !sets.some((set) => set.schema === schema));
  if (others.length > 0) {
    throw new StartupError(
      others.map(({ schema }) =>
        `The data of "${schema}" would be left behind, since no such module is on DATABASE_URL. ` +
        `Put the module in the application, and unset TENON_MODULES and DATABASE_URL_${schema.toUpperCase()}.`
      ),
    );
  }
  refusePending(source, (await surveyMigrations(source, sets)).pending);
}

async function refuseData(query: AdminQuery, tables: readonly Table[], description: string): Promise<void> {
  const used: string[] = [];
  for (const { name, forced } of await listTables(query)) {
    if (!tables.some((table) => table.name === name)) continue;
    // Or the owner would see one tenant's rows only.
    if (forced) await query(`alter table ${name} no force row level security`);
    if ((await query(`select from only ${name} limit 1`)).length > 0) used.push(name);
    if (forced) await query(`alter table ${name} force row level security`);
  }
  if (used.length === 0) return;
  throw new StartupError([`${description} has data already, in ${used.join(", ")}. Move into a new database.`]);
}

async function copyAll(
  source: PGlite,
  { query, sql }: { query: AdminQuery; sql: postgres.ISql },
  tables: readonly Table[],
): Promise<Map<string, number>> {
  await query(`lock table ${tables.map(({ name }) => name).join(", ")}`);
  // No migration puts rows in the framework's tables, so any there come from an application that has started since.
  await refuseData(query, tables.filter(({ name }) => name.startsWith("tenon.")), "The target");
  const resumeRules = await suspendRules(query, tables.map(({ name }) => name));
  const copied = new Map<string, number>();
  for (const table of tables) {
    // What the migrations have inserted is in the source too, unless it was deleted there.
    await query(`delete from only ${table.name}`);
    const copy = sql.unsafe(`copy ${table.name} (${table.columns}) from stdin`);
    await pipeline(readRows(source, table), await copy.writable());
    const count = `select count(*)::float8 as rows from only ${table.name}`;
    const [[here], [there]] = await Promise.all([queryOf(source), query].map((run) => run<{ rows: number }>(count)));
    if (here.rows !== there.rows) throw new Error(`${table.name} has ${here.rows} rows, and ${there.rows} arrived`);
    copied.set(table.name, there.rows);
  }
  for (const name of await listSequences(queryOf(source))) {
    const [{ value, called }] = await queryOf(source)(
      `select last_value::text as value, is_called as called from ${name}`,
    );
    await query("select setval($1::text::regclass, $2::text::bigint, $3)", [name, value, called]);
  }
  await refreshViews(query);
  await resumeRules();
  await query(`analyze ${tables.map(({ name }) => name).join(", ")}`);
  return copied;
}

/** A table's rows in the text format of COPY, which every version of PostgreSQL reads. */
async function* readRows(source: PGlite, { name, columns, pages }: Table): AsyncIterable<Uint8Array> {
  for (let page = 0; page < pages; page += PAGES_PER_COPY) {
    const range = `ctid >= '(${page},0)' and ctid < '(${page + PAGES_PER_COPY},0)'`;
    const { blob } = await source.query(`copy (select ${columns} from only ${name} where ${range}) to '/dev/blob'`);
    if (blob?.size) yield await blob.bytes();
  }
}
