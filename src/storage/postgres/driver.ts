import postgres from "postgres";
import { DEFAULT_TENANT } from "../../mediator/caller.ts";
import { sleep } from "../../mediator/sleep.ts";
import { StartupError } from "../../mediator/startup-error.ts";
import {
  type AdminQuery,
  type Client,
  type Driver,
  type Session,
  SET_TENANT,
  type Statement,
  type Subscriber,
  TEXT_TYPES,
} from "../driver.ts";
import { errorCode } from "../errors.ts";
import { Heartbeat } from "./heartbeat.ts";
import { checkSession, NO_TIME_LIMITS, SESSION_SETTINGS } from "./session.ts";

const ADMIN_LOCK = 0x74_65_6e_6f_6e;
const JSON_TYPES = [114, 3802];
const BYTEA = 17;
const RELISTEN_MS = 250;
/** Left to its defaults, the server keeps the locks of a client that has vanished for over two hours. */
const KEEPALIVE = { tcp_keepalives_idle: "10", tcp_keepalives_interval: "5", tcp_keepalives_count: "3" };

export interface PoolLimits {
  readonly connections: number;
  readonly preparedStatements: number;
}
const READ_ONLY = { default_transaction_read_only: "on" };
/** The server's `lock_timeout` holds for the locks that a migration takes, and not for the wait for another process. */
const TAKE_ADMIN_LOCK = `
  ${NO_TIME_LIMITS};
  set local lock_timeout = 0;
  select pg_advisory_xact_lock(${ADMIN_LOCK});
  set local lock_timeout to default`;

type Pending = postgres.PendingQuery<postgres.Row[]>;

/**
 * Half of the connections carry transactions, and the other half only read. A read never holds its connection while
 * it waits for something else, so transactions that query other modules cannot starve each other.
 */
export class PostgresDriver implements Driver {
  readonly description: string;
  readonly #url: string;
  readonly #size: number;
  readonly #maxPrepared: number;
  readonly #prepared = new Set<string>();
  readonly #subscriptions: (readonly [string, Subscriber])[] = [];
  readonly #closing = new AbortController();
  #role: Record<string, string> = {};
  #heartbeat: Heartbeat;
  #writers: postgres.Sql;
  #readers: postgres.Sql;

  constructor(url: string, limits: PoolLimits) {
    this.#url = url;
    this.#size = limits.connections;
    this.#maxPrepared = limits.preparedStatements;
    [this.#writers, this.#readers] = this.#pools();
    this.#heartbeat = this.#watch();
    const { host, port, database } = this.#writers.options;
    this.description = `PostgreSQL at ${host[0]}:${port[0]}/${database}`;
  }

  static async open(url: string, limits: PoolLimits): Promise<PostgresDriver> {
    let driver: PostgresDriver | undefined;
    try {
      driver = new PostgresDriver(url, limits);
      await driver.#heartbeat.beat();
      await checkSession(driver.#readers, READ_ONLY, driver.description);
      return driver;
    } catch (cause) {
      await driver?.close();
      if (cause instanceof StartupError) throw cause;
      const why = whyNotConnected(cause);
      const problem = `${driver ? `Cannot connect to ${driver.description}` : "Cannot use DATABASE_URL"}: ${why}`;
      throw new StartupError([`${problem}. Check DATABASE_URL, or unset it to use the embedded database.`], { cause });
    }
  }

  async read(statement: Statement, { tenant, cancellation }: Client): Promise<unknown[]> {
    for (let attempt = 1;; attempt++) {
      const query = this.#query(this.#readers, statement);
      const leave = cancellation.onCancel(() => interrupt(query));
      try {
        if (tenant === DEFAULT_TENANT) return [...await query];
        // A batch is one transaction, which is as long as the setting lasts.
        const setting = this.#query(this.#readers, { sql: SET_TENANT, params: [tenant] });
        return [...(await this.#readers.batch([setting, query]))[1]];
      } catch (error) {
        cancellation.throwIfCancelled();
        // Reads are pipelined, so a cancel request that was meant for the one in front can hit this one.
        const bystander = errorCode(error) === "57014" && !/timeout/.test(String(error));
        if (!bystander || attempt > 1) throw error;
      } finally {
        leave();
      }
    }
  }

  async begin({ tenant, cancellation }: Client): Promise<Session> {
    const reserving = this.#writers.reserve();
    const leave = cancellation.onCancel(() => reserving.cancel());
    const connection = await reserving.finally(leave);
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
      await connection.unsafe("begin");
      if (tenant !== DEFAULT_TENANT) await session.query({ sql: SET_TENANT, params: [tenant] });
      return session;
    } catch (error) {
      await session.end(false).catch(() => {});
      throw error;
    }
  }

  async write(statement: Statement): Promise<unknown[]> {
    return [...await this.#query(this.#writers, statement)];
  }

  async administer<T>(body: (query: AdminQuery) => Promise<T>): Promise<T> {
    // A new connection each time: a used one remembers that a table was missing, also after waiting for the lock.
    const owner = this.#connect(1, {});
    try {
      const [result] = await owner.begin(async (sql) => {
        await sql.unsafe(TAKE_ADMIN_LOCK);
        return [await body((text, params) => sql.unsafe(text, params as never[]) as never)];
      });
      return result;
    } finally {
      await owner.end({ timeout: 1 });
    }
  }

  async assumeRole(role: string): Promise<void> {
    this.#role = { role };
    await this.#replacePools();
    await checkSession(this.#readers, this.#role, this.description);
  }

  async listen(channel: string, subscriber: Subscriber): Promise<void> {
    const writers = this.#writers;
    await listenOn(writers, channel, subscriber);
    this.#subscriptions.push([channel, subscriber]);
    if (writers !== this.#writers) this.#listenAgain(channel, subscriber);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([this.#heartbeat.stop(), this.#writers.end({ timeout: 1 }), this.#readers.end({ timeout: 1 })]);
  }

  #watch(): Heartbeat {
    return new Heartbeat((options) => this.#connect(1, { application_name: "tenon heartbeat" }, options), () => {
      this.#heartbeat.stop();
      this.#heartbeat = this.#watch();
      this.#replacePools();
    });
  }

  /** Whatever waits for one of the old connections fails as if the server had closed it. */
  async #replacePools(): Promise<void> {
    const old = [this.#writers, this.#readers];
    [this.#writers, this.#readers] = this.#pools();
    for (const [channel, subscriber] of this.#subscriptions) this.#listenAgain(channel, subscriber);
    await Promise.all(old.map((pool) => pool.end({ timeout: 0 })));
  }

  /** The library reconnects by itself only once it has listened. */
  async #listenAgain(channel: string, subscriber: Subscriber): Promise<void> {
    const { signal } = this.#closing;
    for (const writers = this.#writers; writers === this.#writers && !signal.aborted;) {
      subscriber.gap();
      if (await listenOn(writers, channel, subscriber).then(() => true, () => false)) return;
      await sleep(RELISTEN_MS, signal);
    }
  }

  #pools(): [postgres.Sql, postgres.Sql] {
    return [
      this.#connect(Math.ceil(this.#size / 2), this.#role),
      this.#connect(Math.floor(this.#size / 2), { ...this.#role, ...READ_ONLY }),
    ];
  }

  #connect(
    max: number,
    settings: Record<string, string>,
    options?: postgres.Options<Record<string, never>>,
  ): postgres.Sql {
    const sql = postgres(this.#url, {
      ...options,
      max,
      connect_timeout: 5,
      backoff: (attempt) => Math.min(0.05 * 2 ** attempt, 1),
      onnotice: () => {},
      connection: { application_name: "tenon", ...SESSION_SETTINGS, ...KEEPALIVE, ...settings },
    });
    // After a failover, the name may lead to a standby for a while, and the pool would stay there. For "read-write",
    // no server would do for the readers, which make themselves read-only.
    if ((sql.options.target_session_attrs || "read-write") === "read-write") {
      sql.options.target_session_attrs = "primary";
    }
    for (const type of TEXT_TYPES) sql.options.parsers[type] = (text) => text;
    // A Uint8Array, as PGlite gives, and not a Buffer.
    sql.options.parsers[BYTEA] = (text: string) => Uint8Array.fromHex(text.slice(2));
    // Drizzle has made text of these already.
    for (const type of [...TEXT_TYPES, ...JSON_TYPES]) {
      const serialize = sql.options.serializers[type] ?? String;
      sql.options.serializers[type] = (value) => typeof value === "string" ? value : serialize(value);
    }
    return sql;
  }

  #query(sql: postgres.ISql, { sql: text, params, arrays }: Statement): Pending {
    // The server keeps each prepared statement, and SQL with many parameters rarely comes twice.
    if (this.#prepared.size < this.#maxPrepared && params.length <= 32) this.#prepared.add(text);
    // The driver's types know neither `unknown` parameters nor `simple`, and tell array rows apart from objects.
    const options = { prepare: this.#prepared.has(text), simple: false };
    const query = sql.unsafe<postgres.Row[]>(text, params as never[], options);
    return arrays ? query.values() as unknown as Pending : query;
  }
}

function whyNotConnected(error: unknown): string {
  const message = (error instanceof Error && error.message) || errorCode(error);
  // The library has no other word for a server that it has turned down.
  if (errorCode(error) === "CONNECTION_DESTROYED") return "it is a standby, or not what target_session_attrs asks for";
  return /unsupported startup parameter/i.test(message) ? `${message}. Tenon does not work through a pooler` : message;
}

function listenOn(sql: postgres.Sql, channel: string, subscriber: Subscriber): Promise<unknown> {
  return sql.listen(channel, (payload) => subscriber.message(payload), () => subscriber.gap(), () => subscriber.gap());
}

/** The request takes a new connection. If that fails, the library ends the statement's own in time. */
function interrupt(query: Pending): void {
  query.cancel().catch(() => {});
}
