import { AsyncLocalStorage } from "node:async_hooks";
import { getTableName, type SQL, type Table, TransactionRollbackError } from "drizzle-orm";
import {
  PgDatabase,
  PgDeleteBase,
  type PgDialect,
  PgInsertBuilder,
  type PgSelectBuilder,
  type PgTable,
  PgUpdateBuilder,
  type SelectedFields,
} from "drizzle-orm/pg-core";
import type { PgRemoteQueryResultHKT } from "drizzle-orm/pg-proxy";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import { Work } from "../../mediator/dispatch/work.ts";
import { withWork } from "../../mediator/features/transaction/transaction.ts";
import { FailureError } from "../../mediator/values/result.ts";
import type { Driver } from "../drivers/driver.ts";
import type { LooseEnds } from "./loose-ends.ts";
import { OperationSession } from "./operation-session.ts";
import { type RelationalQueries, relationalQueries } from "./relational.ts";
import { SelectBuilder } from "./select.ts";
import { CachingDialect } from "./shapes/dialect.ts";

type Drizzle = PgDatabase<PgRemoteQueryResultHKT>;

/** Drizzle, for code that only reads. */
export type ReadDatabase = Pick<
  Drizzle,
  "select" | "selectDistinct" | "selectDistinctOn" | "$count" | "$with" | "with" | "execute"
>;

/** Drizzle, inside a command's transaction. */
export interface Database extends ReadDatabase, Pick<Drizzle, "insert" | "update" | "delete"> {
  /**
   * Runs `body` in a savepoint: if it throws, only its own statements and events are undone, and the command can go on.
   * Use the `db` that it is given, since the command's own waits until it has ended.
   */
  savepoint<T>(body: (db: Database) => Promise<T>): Promise<T>;
}

// Applications write mocks of the two types above, so new members go into those of the contexts.

/** `Context["db"]`. */
export interface QueryDatabase extends ReadDatabase {
  /** Drizzle's relational queries over an object of tables and relations: `db.query(tables).orders.findMany()`. */
  readonly query: <Tables extends Record<string, unknown>>(tables: Tables) => RelationalQueries<Tables>;
}

/** `CommandContext["db"]`. */
export interface CommandDatabase extends QueryDatabase, Database {
  savepoint<T>(body: (db: CommandDatabase) => Promise<T>): Promise<T>;
  /** A `savepoint` by Drizzle's name. `tx.rollback()` throws Drizzle's `TransactionRollbackError`. */
  transaction<T>(body: (tx: CommandDatabase & { rollback(): never }) => Promise<T>): Promise<T>;
}

declare module "../../mediator/declare/context.ts" {
  interface Context {
    /** This module's tables. In a command, its first use opens the transaction. */
    readonly db: QueryDatabase;
    /** Adds `FOR UPDATE` to a select in a command, and leaves it as it is in a query. For resource policies. */
    readonly lock: <Select extends { for(strength: "update"): unknown }>(select: Select) => Select;
  }
  interface CommandContext {
    readonly db: CommandDatabase;
  }
}

const dialect = new CachingDialect();
const savepoints = new AsyncLocalStorage<Work<Invocation>>();

/** Drizzle's database, without the members that have other types here. */
const Base: new (
  ...args: ConstructorParameters<typeof PgDatabase<PgRemoteQueryResultHKT>>
) => Omit<Drizzle, "query" | "transaction" | "select" | "insert" | "update" | "delete"> = PgDatabase;

class OperationDatabase extends Base implements CommandDatabase {
  readonly query: QueryDatabase["query"] = (tables) => relationalQueries(tables, dialect, this.#session);
  readonly #session: OperationSession;
  readonly #driver: Driver;
  readonly #invocation: Invocation;
  readonly #loose: LooseEnds | undefined;

  constructor(driver: Driver, invocation: Invocation) {
    const session = new OperationSession(dialect, driver, invocation);
    super(dialect, session, undefined);
    this.#session = session;
    this.#driver = driver;
    this.#loose = session.loose;
    this.#invocation = invocation;
  }

  select(): PgSelectBuilder<undefined>;
  select<Fields extends SelectedFields>(fields: Fields): PgSelectBuilder<Fields>;
  select(fields?: SelectedFields): PgSelectBuilder<SelectedFields | undefined> {
    return new SelectBuilder({ fields: fields ?? undefined, session: this.#session, dialect });
  }

  insert<T extends PgTable>(table: T): PgInsertBuilder<T, PgRemoteQueryResultHKT> {
    return new PgInsertBuilder(table, this.#session, this.#noting("buildInsertQuery", "insert into", table));
  }

  update<T extends PgTable>(table: T): PgUpdateBuilder<T, PgRemoteQueryResultHKT> {
    return new PgUpdateBuilder(table, this.#session, this.#noting("buildUpdateQuery", "update", table));
  }

  delete<T extends PgTable>(table: T): PgDeleteBase<T, PgRemoteQueryResultHKT> {
    return new PgDeleteBase(table, this.#session, this.#noting("buildDeleteQuery", "delete from", table));
  }

  /** A dialect that notes when the write's SQL is made: to be run, or to be a part of another statement. */
  #noting(build: `build${"Insert" | "Update" | "Delete"}Query`, verb: string, table: Table): PgDialect {
    const ran = this.#loose?.built(`${verb} ${getTableName(table)}`);
    const noting: PgDialect = Object.create(dialect);
    // Each of the three takes the settings of its own builder.
    const note = (config: unknown): SQL => (ran?.(), dialect[build](config as never));
    // V8 puts a function that is written straight into a property in its old generation, and so all that it can reach.
    noting[build] = note;
    return noting;
  }

  async savepoint<T>(body: (db: CommandDatabase) => Promise<T>): Promise<T> {
    this.#loose?.reportIfLate("savepoint");
    const running = this.#inSavepoint(body);
    return await (this.#loose?.follow(running, true) ?? running);
  }

  async transaction<T>(body: (tx: CommandDatabase & { rollback(): never }) => Promise<T>, options?: never): Promise<T> {
    if (options) {
      throw new TypeError("db.transaction is a savepoint in the command's transaction, and takes no options.");
    }
    return await this.savepoint((db) => body(Object.assign(db, { rollback })));
  }

  async #inSavepoint<T>(body: (db: CommandDatabase) => Promise<T>): Promise<T> {
    const outer = this.#invocation.requireWork("open a savepoint");
    outer.savepoint ??= () => savepoints.getStore();
    return await withWork(this.#invocation, async (inner, work) => {
      const value = await savepoints.run(work, body, new OperationDatabase(this.#driver, inner));
      const refusal = await work.settle(inner.cancellation);
      if (refusal) throw new FailureError(refusal);
      await work.commit();
      return value;
    }, new Work(outer));
  }
}

function rollback(): never {
  throw new TransactionRollbackError();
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
