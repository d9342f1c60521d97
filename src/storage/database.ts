import { DrizzleQueryError } from "drizzle-orm/errors";
import { PgDatabase, PgDialect } from "drizzle-orm/pg-core";
import { type PgRemoteQueryResultHKT, PgRemoteSession } from "drizzle-orm/pg-proxy";
import { withWork } from "../mediator/behaviors/unit-of-work.ts";
import type { Invocation } from "../mediator/invocation.ts";
import { FailureError } from "../mediator/result.ts";
import { Work } from "../mediator/work.ts";
import type { Driver } from "./driver.ts";
import { flatRowMapper } from "./rows.ts";
import { runStatement } from "./statements.ts";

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

declare module "../mediator/context.ts" {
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

const dialect = new PgDialect();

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
    if (args[1]) args[4] ??= flatRowMapper(args[1]);
    const prepared = super.prepareQuery(...args);
    const execute = prepared.execute.bind(prepared);
    const kind = args[5]?.type ?? "select";
    prepared.execute = async (values) => {
      if (kind !== "select") this.#invocation.requireWork(kind);
      try {
        return await execute(values);
      } catch (error) {
        // Drizzle's wrapper hides the failure, and its message lists the parameters, which may be secret.
        throw error instanceof DrizzleQueryError ? error.cause : error;
      }
    };
    return prepared as never;
  }
}

class OperationDatabase extends PgDatabase<PgRemoteQueryResultHKT> implements Database {
  readonly #driver: Driver;
  readonly #invocation: Invocation;

  constructor(driver: Driver, invocation: Invocation) {
    super(dialect, new OperationSession(driver, invocation), undefined);
    this.#driver = driver;
    this.#invocation = invocation;
  }

  async savepoint<T>(body: (db: Database) => Promise<T>): Promise<T> {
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
