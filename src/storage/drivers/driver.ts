import type { Cancellation } from "../../mediator/time/cancellation.ts";

export interface Statement {
  readonly sql: string;
  readonly params: readonly unknown[];
  /** Rows as arrays of values rather than objects. */
  readonly arrays?: boolean;
}

/** On whose behalf the database is used. */
export interface Client {
  readonly module: string;
  readonly tenant: string;
  readonly cancellation: Cancellation;
}

/** An open transaction. It runs one statement at a time. */
export interface Session {
  query(statement: Statement): Promise<unknown[]>;
  /** Interrupts the running statement, where the database can. */
  cancel(): void;
  /**
   * Runs `last`, and commits unless one of them fails. Answers with the rows of each. Like `rollback`, it gives the
   * connection up whatever happens.
   */
  commit(last: readonly Statement[]): Promise<unknown[][]>;
  rollback(): Promise<void>;
}

/** Runs SQL with the rights of the database's owner. Only without `params` may `sql` hold several statements. */
export type AdminQuery = <Row = Record<string, unknown>>(sql: string, params?: readonly unknown[]) => Promise<Row[]>;

export interface Subscriber {
  message(payload: string): void;
  /** Messages may have been missed. */
  gap(): void;
}

/** What Tenon needs of PGlite and of PostgreSQL. */
export interface Driver {
  /** For people. It holds no password. */
  readonly description: string;
  /** Runs a statement that cannot write, outside every transaction. It never waits for another module's transaction. */
  read(statement: Statement, client: Client): Promise<unknown[]>;
  begin(client: Client): Promise<Session>;
  /** Runs one statement of the framework as a transaction of its own. */
  write(statement: Statement): Promise<unknown[]>;
  /** The same for a quick one that renews a lease, and so must not wait for a busy pool. */
  renew(statement: Statement): Promise<unknown[]>;
  /** Gives `body` a session of the owner, with no transaction open. Its settings and locks end with `body`. */
  administer<T>(body: (query: AdminQuery) => Promise<T>): Promise<T>;
  /** Makes `read` and `begin` use another role. Call it before either. */
  assumeRole(role: string): Promise<void>;
  /** Hears `pg_notify` from every process on this database. */
  listen(channel: string, subscriber: Subscriber): Promise<void>;
  /** Whether the database answers, however busy the pool is. It takes up to 2 s. */
  isReachable(): Promise<boolean>;
  close(): Promise<void>;
}

export const SET_TENANT = "select set_config('tenon.tenant', $1, true)";

/** Types that stay text, since Drizzle parses them itself: 64-bit integers, dates, times, intervals and numerics. */
export const TEXT_TYPES: readonly number[] = [20, 1082, 1083, 1114, 1184, 1186, 1115, 1182, 1185, 1187, 1231];

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}
