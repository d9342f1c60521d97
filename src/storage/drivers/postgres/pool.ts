import type postgres from "postgres";
import { DEFAULT_TENANT } from "../../../mediator/dispatch/caller.ts";
import type { Cancellation } from "../../../mediator/time/cancellation.ts";
import { type Client, type Session, SET_TENANT, type Statement } from "../driver.ts";
import type { Address } from "./address.ts";
import { applySettings, setLocally, type Settings } from "./session.ts";

const TEXT = 25;
const SET_ALL = applySettings("transaction");

type Pending = postgres.PendingQuery<postgres.Row[]>;

interface PoolOptions {
  readonly size: number;
  readonly readOnly: boolean;
  readonly role: Settings;
  /** Whether the server is to keep this statement prepared. */
  prepares(statement: Statement): boolean;
}

/**
 * Connections with one set of settings. A direct one has them from its start. Behind a pooler, each transaction may get
 * another session, which others use too. So there every statement runs in a transaction that sets them first.
 */
export class Pool {
  readonly #sql: postgres.Sql;
  readonly #prepares: PoolOptions["prepares"];
  /** Set behind a pooler. */
  readonly #each: { readonly opening: string; readonly begin: string; readonly settings: Settings } | undefined;

  constructor(address: Address, { size, readOnly, role, prepares }: PoolOptions) {
    const own = { ...readOnly && { default_transaction_read_only: "on" }, ...role };
    this.#sql = address.connect(size, own);
    this.#prepares = prepares;
    if (!address.pooled) return;
    const opening = `begin isolation level read committed${readOnly ? " read only" : ""}`;
    const settings = address.settings(own);
    this.#each = { opening, begin: opening + setLocally(settings), settings };
  }

  /** The server's, once a connection has been made. */
  get version(): string {
    return String(this.#sql.parameters.server_version);
  }

  /** Runs a statement as a transaction of its own. */
  async run(statement: Statement, tenant = DEFAULT_TENANT, cancellation?: Cancellation): Promise<unknown[]> {
    if (this.#each) return await this.#runPooled(statement, tenant, cancellation);
    const query = this.#query(this.#sql, statement);
    const leave = cancellation?.onCancel(() => interrupt(query));
    try {
      if (tenant === DEFAULT_TENANT) return [...await query];
      // A batch is one transaction, which is as long as the setting lasts.
      return [...(await this.#sql.batch([this.#query(this.#sql, { sql: SET_TENANT, params: [tenant] }), query]))[1]];
    } finally {
      leave?.();
    }
  }

  async begin({ tenant, cancellation }: Client): Promise<Session> {
    const connection = await this.#reserve(cancellation);
    let running: Pending | undefined;
    const session: Session = {
      query: async (statement) => [...await (running = this.#query(connection, statement))],
      cancel: () => running && interrupt(running),
      async end(commit) {
        try {
          const { command } = await connection.unsafe(commit ? "commit" : "rollback");
          if (commit && command !== "COMMIT") throw new Error("PostgreSQL rolled the transaction back");
        } finally {
          connection.release();
        }
      },
    };
    try {
      if (this.#each) await connection.unsafe(this.#each.begin + setLocally({ "tenon.tenant": tenant }));
      else {
        await connection.unsafe("begin");
        if (tenant !== DEFAULT_TENANT) await session.query({ sql: SET_TENANT, params: [tenant] });
      }
      return session;
    } catch (error) {
      await session.end(false).catch(() => {});
      throw error;
    }
  }

  /** Whatever still waits after `timeout` seconds fails as if the server had closed its connection. */
  end(timeout: number): Promise<void> {
    return this.#sql.end({ timeout });
  }

  /** In one batch, of which the server skips the rest after a failure. So the statement never runs without its role. */
  async #runPooled(statement: Statement, tenant: string, cancellation?: Cancellation): Promise<unknown[]> {
    using connection = await this.#reserve(cancellation);
    const { opening, settings } = this.#each!;
    const part = (sql: string, ...params: unknown[]): Pending => this.#query(connection, { sql, params });
    // With its type, so that the driver need not ask the server for it first.
    const all = connection.typed(JSON.stringify({ "tenon.tenant": tenant, ...settings }), TEXT);
    const query = this.#query(connection, statement);
    const batch = connection.batch([part(opening), part(SET_ALL, all), query, part("commit")]);
    const leave = cancellation?.onCancel(() => interrupt(query));
    try {
      return [...(await batch)[2]];
    } catch (error) {
      await connection.unsafe("rollback").catch(() => {});
      throw error;
    } finally {
      leave?.();
    }
  }

  #reserve(cancellation: Cancellation | undefined): Promise<postgres.ReservedSql> {
    const reserving = this.#sql.reserve();
    return reserving.finally(cancellation?.onCancel(() => reserving.cancel()));
  }

  #query(sql: postgres.ISql, statement: Statement): Pending {
    // The driver's types know neither `unknown` parameters nor `simple`, and tell array rows apart from objects.
    const options = { prepare: !this.#each && this.#prepares(statement), simple: false };
    const query = sql.unsafe<postgres.Row[]>(statement.sql, statement.params as never[], options);
    return statement.arrays ? query.values() as unknown as Pending : query;
  }
}

/** The request takes a new connection. If that fails, the library ends the statement's own in time. */
function interrupt(query: Pending): void {
  query.cancel().catch(() => {});
}
