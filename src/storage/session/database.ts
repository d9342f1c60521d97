import { DrizzleQueryError } from "drizzle-orm/errors";
import { getTableName, type Table } from "drizzle-orm";
import {
  PgDatabase,
  PgDeleteBase,
  type PgDialect,
  PgInsertBuilder,
  type PgTable,
  PgUpdateBuilder,
} from "drizzle-orm/pg-core";
import { type PgRemoteQueryResultHKT, PgRemoteSession } from "drizzle-orm/pg-proxy";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import { Work } from "../../mediator/dispatch/work.ts";
import { withWork } from "../../mediator/features/transaction/transaction.ts";
import { FailureError } from "../../mediator/values/result.ts";
import type { Driver } from "../drivers/driver.ts";
import { errorCode } from "../drivers/errors.ts";
import { LooseEnds } from "./loose-ends.ts";
import { runStatement } from "./statements.ts";
import { ExactDialect } from "./values/dialect.ts";
import { rowMapper } from "./values/rows.ts";

type Drizzle = PgDatabase<PgRemoteQueryResultHKT>;

/** Drizzle, for code that only reads. */
export type ReadDatabase = Pick<
  Drizzle,
  "select" | "selectDistinct" | "selectDistinctOn" | "$count" | "$with" | "with" | "execute"
>;

/** Drizzle, inside a command's transaction. */
export interface Database extends ReadDatabase, Pick<Drizzle, "insert" | "update" | "delete"> {
  /**
   * Runs `body` in a savepoint: if it throws, only its own statements are undone, and the command can go on.
   * Use the `db` that it is given, since the command's own waits until it has ended.
   */
  savepoint<T>(body: (db: Database) => Promise<T>): Promise<T>;
}

declare module "../../mediator/declare/context.ts" {
  interface Context {
    /** This module's tables. In a command, its first use opens the transaction. */
    readonly db: ReadDatabase;
    /** Adds `FOR UPDATE` to a select in a command, and leaves it as it is in a query. For resource policies. */
    readonly lock: <Select extends { for(strength: "update"): unknown }>(select: Select) => Select;
  }
  interface CommandContext {
    readonly db: Database;
  }
}

const dialect = new ExactDialect();
const RAW_WRITE = /^\s*(insert|update|delete|merge|call)\b/i;
const WRITE_TARGET =
  /\b(insert\s+into|update|delete\s+from|merge\s+into|truncate(\s+table)?|call)\s+(only\s+)?("[^"]*"|[\w.])+/i;
/** PostgreSQL's answer to a write outside a command's transaction. */
const READ_ONLY = "25006";

/** Drizzle's proxy driver, pointed at one operation. */
class OperationSession extends PgRemoteSession<Record<string, never>, Record<string, never>> {
  readonly #invocation: Invocation;

  constructor(driver: Driver, invocation: Invocation) {
    super(
      async (sql, params, method) => ({
        rows: await runStatement(driver, invocation, { sql, params, arrays: method === "all" }),
      }),
      dialect,
      undefined,
    );
    this.#invocation = invocation;
  }

  // The return type is generic in Drizzle, and the same as the parent's.
  override prepareQuery(...args: Parameters<PgRemoteSession<never, never>["prepareQuery"]>): never {
    if (args[1]) args[4] ??= rowMapper(args[1], (): object => prepared);
    const prepared = super.prepareQuery(...args);
    const execute = prepared.execute.bind(prepared);
    const kind = args[5]?.type ?? "select";
    const loose = LooseEnds.of(this.#invocation);
    // `execute` prepares raw SQL at once, and runs it only when it is awaited.
    const rawWrite = loose && !args[5] ? RAW_WRITE.exec(args[0].sql)?.[1] : undefined;
    const ran = rawWrite ? loose!.built(`${rawWrite.toLowerCase()} in raw SQL`) : undefined;
    prepared.execute = async (values) => {
      ran?.();
      const writes = kind !== "select" || !!ran;
      try {
        if (kind !== "select") this.#invocation.requireWork(kind);
        return await (loose ? loose.follow(execute(values), writes) : execute(values));
      } catch (thrown) {
        // Drizzle's wrapper hides the failure, and its message lists the parameters, which may be secret.
        const error = thrown instanceof DrizzleQueryError ? thrown.cause : thrown;
        if (writes || errorCode(error) === READ_ONLY) {
          loose?.reportIfLate(WRITE_TARGET.exec(args[0].sql)?.[0].replaceAll('"', "") ?? "raw SQL");
        }
        throw error;
      }
    };
    return prepared as never;
  }
}

class OperationDatabase extends PgDatabase<PgRemoteQueryResultHKT> implements Database {
  readonly #session: OperationSession;
  readonly #driver: Driver;
  readonly #invocation: Invocation;
  readonly #loose: LooseEnds | undefined;

  constructor(driver: Driver, invocation: Invocation) {
    const session = new OperationSession(driver, invocation);
    super(dialect, session, undefined);
    this.#session = session;
    this.#driver = driver;
    this.#loose = LooseEnds.of(invocation);
    this.#invocation = invocation;
  }

  override insert<T extends PgTable>(table: T): PgInsertBuilder<T, PgRemoteQueryResultHKT> {
    return new PgInsertBuilder(table, this.#session, this.#noting("buildInsertQuery", "insert into", table));
  }

  override update<T extends PgTable>(table: T): PgUpdateBuilder<T, PgRemoteQueryResultHKT> {
    return new PgUpdateBuilder(table, this.#session, this.#noting("buildUpdateQuery", "update", table));
  }

  override delete<T extends PgTable>(table: T): PgDeleteBase<T, PgRemoteQueryResultHKT> {
    return new PgDeleteBase(table, this.#session, this.#noting("buildDeleteQuery", "delete from", table));
  }

  /** A dialect that notes when the write's SQL is made: to be run, or to be a part of another statement. */
  #noting(build: `build${"Insert" | "Update" | "Delete"}Query`, verb: string, table: Table): PgDialect {
    const ran = this.#loose?.built(`${verb} ${getTableName(table)}`);
    const noting: PgDialect = Object.create(dialect);
    // Each of the three takes the settings of its own builder.
    noting[build] = (config: unknown) => (ran?.(), dialect[build](config as never));
    return noting;
  }

  async savepoint<T>(body: (db: Database) => Promise<T>): Promise<T> {
    this.#loose?.reportIfLate("savepoint");
    const running = this.#inSavepoint(body);
    return await (this.#loose?.follow(running, true) ?? running);
  }

  async #inSavepoint<T>(body: (db: Database) => Promise<T>): Promise<T> {
    return await withWork(this.#invocation, async (inner, work) => {
      const value = await body(new OperationDatabase(this.#driver, inner));
      const refusal = await work.settle(inner.cancellation);
      if (refusal) throw new FailureError(refusal);
      await work.commit();
      return value;
    }, new Work(this.#invocation.requireWork("open a savepoint")));
  }
}

/** What storage adds to every context. */
export function databaseExtensions(
  driverOf: (module: string) => Driver | undefined,
): Record<string, (invocation: Invocation) => unknown> {
  return {
    db(invocation) {
      const { module } = invocation.dispatch.endpoint;
      const driver = driverOf(module.name);
      if (driver) return new OperationDatabase(driver, invocation);
      throw new Error(`Module "${module.name}" uses db, but has no tables. Give it migrations.`);
    },
    lock: ({ frame }) => (select: { for(strength: "update"): unknown }) =>
      frame.writable ? select.for("update") : select,
  };
}
