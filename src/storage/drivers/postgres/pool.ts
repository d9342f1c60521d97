import { setImmediate } from "node:timers";
import type postgres from "postgres";
import { DEFAULT_TENANT } from "../../../mediator/dispatch/caller.ts";
import type { Cancellation } from "../../../mediator/time/cancellation.ts";
import { type Client, type Session, SET_TENANT, type Statement } from "../driver.ts";
import type { Address } from "./address.ts";
import { applySettings, setLocally, type Settings } from "./session.ts";

const TEXT = 25;
const SET_ALL = applySettings("transaction");
const BEGIN: Statement = { sql: "begin", params: [] };
const COMMIT: Statement = { sql: "commit", params: [] };

type Pending = postgres.PendingQuery<postgres.Row[]>;

/** A statement on its way. */
export interface Sent {
  readonly rows: Promise<unknown[]>;
  interrupt(): void;
}

interface PoolOptions {
  readonly size: number;
  readonly readOnly: boolean;
  readonly role: Settings;
  /** Whether statements wait for the end of the event loop's turn, to leave in one write. */
  readonly gathers?: boolean;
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

  constructor(address: Address, { size, readOnly, role, gathers, prepares }: PoolOptions) {
    const own = { ...readOnly && { default_transaction_read_only: "on" }, ...role };
    this.#sql = address.connect(size, own);
    // The driver writes at `nextTick`. Its types do not know this option.
    if (gathers) Object.assign((this.#sql.options as unknown as { timers: object }).timers, { nextTick: setImmediate });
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
    const { rows, interrupt } = this.send(statement, tenant);
    return await (cancellation ? rows.finally(cancellation.onCancel(interrupt)) : rows);
  }

  /** The same, where there is no pooler. */
  send(statement: Statement, tenant: string): Sent {
    // A batch is one transaction, which is as long as the setting lasts.
    return this.#sendAfter(this.#sql, tenantSetting(tenant), statement);
  }

  /** `BEGIN` leaves with the first statement, and `COMMIT` with the last ones. */
  async begin({ tenant, cancellation }: Client): Promise<Session> {
    const connection = await this.#reserve(cancellation);
    const opening = this.#each ? [] : [BEGIN, ...tenantSetting(tenant)];
    let running: Sent | undefined;
    const rollback = async (): Promise<void> => {
      using reserved = connection;
      if (opening.length === 0) await reserved.unsafe("rollback");
    };
    try {
      if (this.#each) await connection.unsafe(this.#each.begin + setLocally({ "tenon.tenant": tenant }));
    } catch (error) {
      await rollback().catch(() => {});
      throw error;
    }
    return {
      query: (statement) => (running = this.#sendAfter(connection, opening.splice(0), statement)).rows,
      cancel: () => running?.interrupt(),
      rollback,
      commit: async (last) => {
        const all = [...opening.splice(0), ...last, COMMIT].map((each) => this.#query(connection, each));
        // After a failure, the server skips the rest of a batch.
        const results = await (all.length > 1 ? connection.batch(all) : Promise.all(all)).catch(async (error) => {
          await rollback().catch(() => {});
          throw error;
        });
        connection.release();
        if (results.at(-1)!.command !== "COMMIT") throw new Error("PostgreSQL rolled the transaction back");
        return results.slice(-1 - last.length, -1);
      },
    };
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

  #sendAfter(sql: postgres.ISql, before: readonly Statement[], statement: Statement): Sent {
    const query = this.#query(sql, statement);
    const result = before.length === 0
      ? query
      : sql.batch([...before.map((each) => this.#query(sql, each)), query]).then((results) => results[before.length]);
    // The driver's list has members of its own, which only Drizzle's mapper is sure to ignore.
    return { rows: result.then((rows) => statement.arrays ? rows : [...rows]), interrupt: () => interrupt(query) };
  }

  #reserve(cancellation: Cancellation | undefined): Promise<postgres.ReservedSql> {
    const reserving = this.#sql.reserve();
    return reserving.finally(cancellation?.onCancel(() => reserving.cancel()));
  }

  #query(sql: postgres.ISql, statement: Statement): Pending {
    // Planning these two costs nothing, and a proxy's log shows them only as text.
    const prepare = !this.#each && statement !== BEGIN && statement !== COMMIT && this.#prepares(statement);
    // The driver's types know neither `unknown` parameters nor `simple`, and tell array rows apart from objects.
    const options = { prepare, simple: false };
    const query = sql.unsafe<postgres.Row[]>(statement.sql, statement.params as never[], options);
    return statement.arrays ? query.values() as unknown as Pending : query;
  }
}

function tenantSetting(tenant: string): Statement[] {
  return tenant === DEFAULT_TENANT ? [] : [{ sql: SET_TENANT, params: [tenant] }];
}

/** The request takes a new connection. If that fails, the library ends the statement's own in time. */
function interrupt(query: Pending): void {
  query.cancel().catch(() => {});
}
