import { type Placeholder, sql } from "drizzle-orm";
import { PgDatabase, type PgDialect } from "drizzle-orm/pg-core";
import { type PgRemoteQueryResultHKT, PgRemoteSession } from "drizzle-orm/pg-proxy";
import type { QueryDatabase, ReadDatabase } from "./database.ts";
import { relationalQueries } from "./relational.ts";
import { ExactDialect } from "./values/dialect.ts";

/** What stands for the values of a prepared select while it is built. */
export type Placeholders<Values> = { readonly [Name in keyof Values & string]: Placeholder<Name, Values[Name]> };

type Session = PgRemoteSession<Record<string, never>, Record<string, never>>;
type Arguments = Parameters<Session["prepareQuery"]>;

interface Select<Rows> {
  prepare(name: string): { execute(): Promise<Rows> };
}

/** Keeps what Drizzle has built, in place of running it. */
class RecordingSession extends PgRemoteSession<Record<string, never>, Record<string, never>> {
  recorded: Arguments | undefined;

  constructor(dialect: PgDialect) {
    super(
      () => Promise.reject(new Error("Return the select from prepared(), and do not await it.")),
      dialect,
      undefined,
    );
  }

  // The return type is generic in Drizzle, and the same as the parent's.
  override prepareQuery(...args: Arguments): never {
    this.recorded = args;
    return super.prepareQuery(...args) as never;
  }
}

/**
 * A select whose builder runs once. A plain one is nearly as quick. Writes are left out on purpose: Drizzle would compute
 * a column's `$defaultFn` or `$onUpdate` once, and store that value in every row.
 */
export function prepared<Rows, Values extends object = Record<never, never>>(
  build: (db: QueryDatabase, values: Placeholders<Values>) => Select<Rows>,
): (db: ReadDatabase, values: Values) => Promise<Rows> {
  const dialect = new ExactDialect();
  const session = new RecordingSession(dialect);
  const placeholders = new Proxy({}, { get: (_target, name) => sql.placeholder(String(name)) });
  const query: QueryDatabase["query"] = (tables) => relationalQueries(tables, dialect, session);
  const built = build(
    Object.assign(new PgDatabase<PgRemoteQueryResultHKT>(dialect, session, undefined), { query }),
    placeholders as Placeholders<Values>,
  ).prepare("");
  const args = session.recorded;
  if (!args || (args[5]?.type ?? "select") !== "select") {
    throw new TypeError("prepared() takes a select, built from the db that it passes.");
  }
  // Drizzle hangs this on the statement afterwards. It tells which joined tables may be null.
  const { joinsNotNullableMap } = built as { joinsNotNullableMap?: unknown };

  return (db, values) => {
    // Every db of a context is a Drizzle database, and the rows are what `build` selected.
    const { session } = (db as unknown as PgDatabase<never>)._;
    const statement = (session as unknown as Session).prepareQuery(...args);
    return Object.assign(statement, { joinsNotNullableMap }).execute(values as Record<string, unknown>) as Promise<
      Rows
    >;
  };
}
