import { fillPlaceholders, isSQLWrapper, type Query } from "drizzle-orm";
import { type PgDialect, PgSession, type SelectedFieldsOrdered } from "drizzle-orm/pg-core";
import type { PgRemoteQueryResultHKT } from "drizzle-orm/pg-proxy";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Driver } from "../drivers/driver.ts";
import { errorCode } from "../drivers/errors.ts";
import { LooseEnds } from "./loose-ends.ts";
import { runStatement } from "./statements.ts";
import { type RowMapper, rowMapper } from "./values/rows.ts";

const RAW_WRITE = /^\s*(insert|update|delete|merge|call)\b/i;
const WRITE_TARGET =
  /\b(insert\s+into|update|delete\s+from|merge\s+into|truncate(\s+table)?|call)\s+(only\s+)?("[^"]*"|[\w.])+/i;
/** PostgreSQL's answer to a write outside a command's transaction. */
const READ_ONLY = "25006";

type Kind = "select" | "insert" | "update" | "delete";

/** Where Drizzle's builders send the statements of one operation. */
export class OperationSession extends PgSession<PgRemoteQueryResultHKT> {
  readonly driver: Driver;
  readonly invocation: Invocation;
  readonly loose: LooseEnds | undefined;

  constructor(dialect: PgDialect, driver: Driver, invocation: Invocation) {
    super(dialect);
    this.driver = driver;
    this.invocation = invocation;
    this.loose = LooseEnds.of(invocation);
  }

  // The return type is Drizzle's class, of which its builders use only what `OperationStatement` has.
  override prepareQuery(
    query: Query,
    fields: SelectedFieldsOrdered | undefined,
    _name: string | undefined,
    _arrays: boolean,
    mapper?: (rows: unknown[][]) => unknown,
    metadata?: { readonly type: Kind },
  ): never {
    // `execute` prepares raw SQL at once, and runs it only when it is awaited.
    const rawWrite = this.loose && !metadata ? RAW_WRITE.exec(query.sql)?.[1] : undefined;
    const ran = rawWrite ? this.loose!.built(`${rawWrite.toLowerCase()} in raw SQL`) : undefined;
    // The second parameter of Drizzle's own mappers means something else.
    const map = mapper ? (rows: unknown[][]) => mapper(rows) : fields && rowMapper(fields);
    return new OperationStatement(this, query, map, metadata?.type ?? "select", ran) as never;
  }

  override transaction(): never {
    throw new TypeError("Use db.transaction.");
  }
}

/** In place of Drizzle's prepared query, which adds five promises, and an error that lists the parameters. */
class OperationStatement {
  /** Drizzle sets it: which tables of a join always have a row. */
  joinsNotNullableMap: Record<string, boolean> | undefined;
  readonly #session: OperationSession;
  readonly #query: Query;
  readonly #map: RowMapper | undefined;
  readonly #kind: Kind;
  readonly #ran: (() => void) | undefined;

  constructor(session: OperationSession, query: Query, map: RowMapper | undefined, kind: Kind, ran?: () => void) {
    this.#session = session;
    this.#query = query;
    this.#map = map;
    this.#kind = kind;
    this.#ran = ran;
  }

  setToken(): this {
    return this;
  }

  getQuery(): Query {
    return this.#query;
  }

  mapResult(result: unknown): unknown {
    return result;
  }

  async execute(values?: Record<string, unknown>): Promise<unknown> {
    const { driver, invocation, loose } = this.#session;
    const { sql, params: given } = this.#query;
    const map = this.#map;
    const writes = this.#kind !== "select" || !!this.#ran;
    this.#ran?.();
    try {
      if (this.#kind !== "select") invocation.requireWork(this.#kind);
      const params = given.some(isSQLWrapper) ? fillPlaceholders(given, values ?? {}) : given;
      const running = runStatement(driver, invocation, { sql, params, arrays: !!map });
      const rows = await (loose ? loose.follow(running, writes) : running);
      return map ? map(rows as unknown[][], this.joinsNotNullableMap) : rows;
    } catch (error) {
      if (writes || errorCode(error) === READ_ONLY) {
        loose?.reportIfLate(WRITE_TARGET.exec(sql)?.[0].replaceAll('"', "") ?? "raw SQL");
      }
      throw error;
    }
  }
}
