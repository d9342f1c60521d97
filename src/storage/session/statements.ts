import { DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Work } from "../../mediator/dispatch/work.ts";
import type { Span } from "../../mediator/observe/tracing.ts";
import { Cancellation } from "../../mediator/time/cancellation.ts";
import { FailureError, internalError } from "../../mediator/values/result.ts";
import type { Client, Driver, Statement } from "../drivers/driver.ts";
import { translateError } from "../drivers/errors.ts";
import { rethrowWithFields } from "./duplicates.ts";
import { type LastStatement, SqlTransaction } from "./transaction.ts";

/** Runs an operation's statement: in its command's transaction, which this opens if need be, or else as a plain read. */
export function runStatement(driver: Driver, invocation: Invocation, statement: Statement): Promise<unknown[]> {
  const running = run(driver, invocation, statement);
  const span = spanOf(statement, invocation);
  if (!span) return running;
  running.then(
    (rows) => span.end({ attributes: { "db.response.returned_rows": rows.length } }),
    (error) => span.end(error instanceof FailureError ? error.failed : internalError(invocation.requestId)),
  );
  return running;
}

/**
 * Sends a statement of the framework together with its command's commit, which saves a round trip. If it fails, so does
 * the commit. In a nested command, it runs at once.
 */
export async function runAtCommit(driver: Driver, invocation: Invocation, statement: LastStatement): Promise<void> {
  const work = invocation.requireWork("write");
  if (work.parent) return void await runStatement(driver, invocation, statement).then(statement.hear);
  spanOf(statement, invocation)?.end();
  await transactionOf(work, driver, clientOf(invocation), invocation).atCommit(statement);
}

function spanOf({ sql }: Statement, { dispatch: { tracer, origin } }: Invocation): Span | undefined {
  return tracer?.start({
    kind: "sql",
    name: /[a-z]+/i.exec(sql)?.[0].toUpperCase() ?? "SQL",
    requestId: origin.requestId,
    parent: origin.traceparent,
    attributes: { "db.system.name": "postgresql", "db.query.text": sql.slice(0, 2000) },
  });
}

function clientOf({ operation, tenant, cancellation }: Invocation): Client {
  return { module: operation.module, tenant, cancellation };
}

async function run(driver: Driver, invocation: Invocation, statement: Statement): Promise<unknown[]> {
  const { cancellation, work, writable } = invocation.frame;
  cancellation.throwIfCancelled();
  const client = clientOf(invocation);
  if (work && !work.closed && (writable || work.open)) {
    const transaction = transactionOf(work, driver, client, invocation);
    return await (writable ? transaction.run(statement, cancellation) : transaction.read(statement, cancellation))
      .catch((error) => rethrowWithFields(error, driver, invocation));
  }
  try {
    return await driver.read(statement, client);
  } catch (error) {
    throw translateError(error, statement.sql, statement.params);
  }
}

function transactionOf(work: Work, driver: Driver, client: Client, invocation: Invocation): SqlTransaction {
  work.throwIfClosed();
  if (work.transaction instanceof SqlTransaction) return work.transaction;
  const outside = work.outsideCommands();
  return work.transaction = work.parent
    ? transactionOf(work.parent, driver, client, invocation.dispatch.outer ?? invocation).savepoint()
    : SqlTransaction.begin(
      outside ? outside.then(() => driver.begin(client)) : driver.begin(client),
      (error) => rethrowWithFields(error, driver, invocation),
    );
}

/** Runs SQL in a transaction, and gives its rows as objects. */
export type Query = <Row = Record<string, unknown>>(sql: string, ...params: unknown[]) => Promise<Row[]>;

/** `Row` is the caller's claim about its own SQL. */
export function toQuery(run: (statement: Statement) => Promise<unknown[]>): Query {
  return (sql, ...params) => run({ sql, params }) as never;
}

/** Runs SQL in the transaction of an operation. */
export function queryIn(driver: Driver, invocation: Invocation): Query {
  return toQuery((statement) => runStatement(driver, invocation, statement));
}

/** Runs each statement of the framework as a transaction of its own. */
export function queryAlone(driver: Driver): Query {
  return toQuery((statement) => driver.write(statement));
}

/** Runs the framework's own SQL in a transaction of its own. */
export async function inTransaction<T>(
  driver: Driver,
  body: (query: Query) => Promise<T>,
  parent?: Cancellation,
): Promise<T> {
  const cancellation = new Cancellation({ parent, timeoutMs: 30_000 });
  const unwatch = cancellation.watch();
  const transaction = SqlTransaction.begin(driver.begin({ module: "tenon", tenant: DEFAULT_TENANT, cancellation }));
  try {
    const result = await body(toQuery((statement) => transaction.run(statement, cancellation)));
    await transaction.commit();
    return result;
  } catch (error) {
    await transaction.rollback();
    throw error;
  } finally {
    unwatch();
  }
}
