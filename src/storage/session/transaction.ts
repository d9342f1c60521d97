import type { Transaction } from "../../mediator/dispatch/work.ts";
import type { Cancellation } from "../../mediator/time/cancellation.ts";
import { fail, type Failed, FailureError, OUTCOME_UNKNOWN } from "../../mediator/values/result.ts";
import type { Session, Statement } from "../drivers/driver.ts";
import { errorCode, isConnectionError, translateError } from "../drivers/errors.ts";

const ROLLED_BACK = fail("CANCELLED", "OPERATION_ENDED", "The transaction has ended");
const READ_ONLY: Statement = { sql: "set local transaction_read_only = on", params: [] };

/** The SQLSTATE with which a statement of the framework stops its commit on purpose. */
export const REFUSED = "TN001";

/** A statement that is sent with the commit. */
export interface LastStatement extends Statement {
  /** Gets the rows, after the commit. */
  hear?(rows: unknown[]): void;
  /** What it means if the statement raises `REFUSED`. */
  readonly refusal?: Failed;
}

/**
 * A transaction, or a savepoint in one. Its statements run in order, and wait while a savepoint inside it is open, so
 * that rolling that back undoes only its own work. A failed statement rolls it back at once, and fails its commit.
 */
export class SqlTransaction implements Transaction {
  readonly #session: Promise<Session>;
  readonly #finish: (session: Session, commit: boolean) => Promise<void>;
  readonly #depth: number;
  readonly #children = new Set<SqlTransaction>();
  readonly #last: LastStatement[] = [];
  #queue: Promise<unknown> = Promise.resolve();
  #running: Session | undefined;
  #failure: { error: unknown } | undefined;
  #rethrow: ((error: unknown) => Promise<never>) | undefined;
  #ending: Promise<void> | undefined;

  private constructor(
    session: Promise<Session>,
    finish: (session: Session, commit: boolean) => Promise<void>,
    depth: number,
  ) {
    this.#session = session;
    this.#finish = finish;
    this.#depth = depth;
    // Whoever uses the transaction hears of a failed start.
    session.catch(() => {});
  }

  /** `rethrow` may add to the error of a failed commit. By then the connection is free. */
  static begin(session: Promise<Session>, rethrow?: (error: unknown) => Promise<never>): SqlTransaction {
    const transaction: SqlTransaction = new SqlTransaction(session, async (open, commit) => {
      const last = transaction.#last;
      try {
        if (!commit) return await open.rollback();
        const rows = await open.commit(last);
        last.forEach(({ hear }, index) => hear?.(rows[index]));
      } catch (error) {
        if (isConnectionError(error)) throw new FailureError(OUTCOME_UNKNOWN, { cause: error });
        const refusal = errorCode(error) === REFUSED && last.find((each) => each.refusal)?.refusal;
        if (refusal) throw new FailureError(refusal);
        throw translateError(error, "commit", last.flatMap(({ params }) => params));
      }
    }, 0);
    transaction.#rethrow = rethrow;
    return transaction;
  }

  savepoint(): SqlTransaction {
    const name = `tenon_${this.#depth + 1}`;
    const opened = Promise.withResolvers<Session>();
    const closed = Promise.withResolvers<void>();
    const child = new SqlTransaction(opened.promise, async (session, commit) => {
      const closing = (async () => {
        if (!commit) await session.query({ sql: `rollback to ${name}`, params: [] });
        await session.query({ sql: `release ${name}`, params: [] });
      })();
      closed.resolve(closing);
      await closing;
    }, this.#depth + 1);
    this.#children.add(child);
    const opening = { sql: `savepoint ${name}`, params: [] };
    this.#use(opening, async (session) => {
      await session.query(opening);
      opened.resolve(session);
      await closed.promise;
    }).catch(opened.reject).finally(() => this.#children.delete(child));
    return child;
  }

  run(statement: Statement, cancellation: Cancellation): Promise<unknown[]> {
    return this.#use(statement, async (session) => {
      cancellation.throwIfCancelled();
      const leave = cancellation.onCancel(() => session.cancel());
      this.#running = session;
      try {
        return await session.query(statement);
      } catch (error) {
        cancellation.throwIfCancelled();
        throw error;
      } finally {
        this.#running = undefined;
        leave();
      }
    });
  }

  /** Sends a statement with the commit, which fails if it does. Only for a transaction that is no savepoint. */
  async atCommit(statement: LastStatement): Promise<void> {
    this.#last.push(statement);
    // Waiting for a connection is no part of the commit: a cancellation still comes in time, and a failure is certain.
    await this.#use(statement, () => Promise.resolve());
  }

  /** Runs a statement that sees this transaction's writes and cannot add to them. If it fails, the transaction goes on. */
  async read(statement: Statement, cancellation: Cancellation): Promise<unknown[]> {
    const savepoint = this.savepoint();
    try {
      await savepoint.run(READ_ONLY, cancellation);
      const rows = await savepoint.run(statement, cancellation);
      await savepoint.commit();
      return rows;
    } catch (error) {
      await savepoint.rollback();
      throw error;
    }
  }

  async commit(): Promise<void> {
    try {
      await (this.#ending ??= this.#end(true));
      if (this.#failure) throw this.#failure.error;
    } catch (error) {
      await this.#rethrow?.(error);
      throw error;
    }
  }

  rollback(): Promise<void> {
    this.#failure ??= { error: new FailureError(ROLLED_BACK) };
    this.#running?.cancel();
    for (const child of this.#children) child.rollback();
    return (this.#ending ??= this.#end(false)).catch(() => {});
  }

  #end(commit: boolean): Promise<void> {
    return this.#enqueue(async () => {
      const session = await this.#session.catch((error) =>
        void (this.#failure ??= { error: translateError(error, "begin") })
      );
      if (session) await this.#finish(session, commit && !this.#failure);
    });
  }

  #use<T>({ sql, params }: Statement, work: (session: Session) => Promise<T>): Promise<T> {
    if (this.#ending) return Promise.reject(this.#failure?.error ?? new FailureError(ROLLED_BACK));
    return this.#enqueue(async () => {
      try {
        const session = await this.#session;
        if (!this.#failure) return await work(session);
      } catch (error) {
        this.#failure ??= { error: translateError(error, sql, params) };
        this.rollback();
      }
      throw this.#failure.error;
    });
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }
}
