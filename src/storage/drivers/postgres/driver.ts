import type postgres from "postgres";
import { StartupError } from "../../../mediator/declare/startup-error.ts";
import type { AdminQuery, Client, Driver, Session, Statement, Subscriber } from "../driver.ts";
import { errorCode } from "../errors.ts";
import { Address } from "./address.ts";
import { Heartbeat } from "./heartbeat.ts";
import { hears, Notifications } from "./notifications.ts";
import { Pool } from "./pool.ts";
import { QuickLane } from "./quick-lane.ts";
import { applySettings, checkSession, FOR_MIGRATIONS, type Settings } from "./session.ts";

export interface PoolLimits {
  readonly connections: number;
  readonly preparedStatements: number;
}

/**
 * Half of the connections carry transactions, and the other half only read. A read never holds its connection while
 * it waits for something else, so transactions that query other modules cannot starve each other.
 */
export class PostgresDriver implements Driver {
  readonly description: string;
  readonly #address: Address;
  /** Where a connection keeps its session, which `LISTEN` and migrations need. */
  readonly #direct: Address;
  readonly #limits: PoolLimits;
  readonly #prepared = new Set<string>();
  readonly #notifications: Notifications;
  readonly #heartbeat: Heartbeat;
  readonly #directHeartbeat: Heartbeat | undefined;
  #role: Settings = {};
  #writers: Pool;
  #readers: Pool;
  /** One connection of the readers' half, unless they have few or there is a pooler. */
  #quick: Pool | undefined;
  #lane: QuickLane | undefined;
  #roundTripMs = 0;
  #renewer: Pool | undefined;

  private constructor(address: Address, direct: Address, limits: PoolLimits) {
    this.description = address.description;
    this.#address = address;
    this.#direct = direct;
    this.#limits = limits;
    [this.#writers, this.#readers, this.#quick] = this.#pools();
    this.#notifications = new Notifications(direct);
    if (direct !== address) this.#directHeartbeat = new Heartbeat(direct, () => this.#replaceDirect());
    this.#heartbeat = new Heartbeat(address, () => {
      this.#replacePools();
      if (direct === address) this.#replaceDirect();
    }, this.#directHeartbeat);
  }

  /** @throws StartupError */
  static async open(url: string, options: PoolLimits & { readonly directUrl?: string }): Promise<PostgresDriver> {
    const { directUrl = url } = options;
    const address = await Address.reach(url, "DATABASE_URL");
    const direct = directUrl === url ? address : await Address.reach(directUrl, "DATABASE_DIRECT_URL");
    const driver = new PostgresDriver(address, direct, options);
    try {
      await checkSession(driver.#readers, { default_transaction_read_only: "on" }, driver.description);
      if ((address.pooled || direct !== address) && !await hears(direct, address)) throw noSession(address, direct);
      await driver.#openLane();
      return driver;
    } catch (cause) {
      await driver.close();
      if (cause instanceof StartupError) throw cause;
      const problem = `Cannot use ${address.description}: ${(cause as Error).message}. Check DATABASE_URL.`;
      throw new StartupError([problem], { cause });
    }
  }

  async read(statement: Statement, client: Client): Promise<unknown[]> {
    const { tenant, cancellation } = client;
    for (let attempt = 1;; attempt++) {
      try {
        return await (this.#lane?.run(statement, client) ?? this.#readers.run(statement, tenant, cancellation));
      } catch (error) {
        cancellation.throwIfCancelled();
        // Reads are pipelined, so a cancel request that was meant for the one in front can hit this one.
        const bystander = errorCode(error) === "57014" && !/timeout/.test(String(error));
        if (!bystander || attempt > 1) throw error;
      }
    }
  }

  begin(client: Client): Promise<Session> {
    return this.#writers.begin(client);
  }

  write(statement: Statement): Promise<unknown[]> {
    return this.#writers.run(statement);
  }

  renew(statement: Statement): Promise<unknown[]> {
    // Past the pooler, whose connections may be as busy.
    this.#renewer ??= new Pool(this.#direct, { size: 1, readOnly: false, role: {}, prepares: () => true });
    return this.#renewer.run(statement);
  }

  administer<T>(body: (query: AdminQuery, sql: postgres.ISql) => Promise<T>): Promise<T> {
    const direct = this.#direct;
    return direct.briefly(async (sql) => {
      const query: AdminQuery = (text, params) =>
        // The driver's types do not know `simple`.
        sql.unsafe(text, (params ?? []) as never[], { simple: !params } as object) as never;
      if (direct.pooled) await query(applySettings("session"), [JSON.stringify(direct.settings())]);
      await query(FOR_MIGRATIONS);
      try {
        return await body(query, sql);
      } finally {
        // A pooler in session mode hands this session to its next client.
        if (direct.pooled) await query("discard all").catch(() => {});
      }
    });
  }

  async assumeRole(role: string): Promise<void> {
    this.#role = { role };
    await this.#replacePools();
    await checkSession(this.#readers, this.#role, this.description);
  }

  listen(channel: string, subscriber: Subscriber): Promise<void> {
    return this.#notifications.listen(channel, subscriber);
  }

  isReachable(): Promise<boolean> {
    return this.#heartbeat.answers();
  }

  async close(): Promise<void> {
    await Promise.all([
      this.#heartbeat.stop(),
      this.#directHeartbeat?.stop(),
      this.#notifications.close(),
      this.#writers.end(1),
      this.#readers.end(1),
      this.#quick?.end(1),
      this.#renewer?.end(1),
    ]);
  }

  #replaceDirect(): void {
    this.#notifications.reconnect();
    this.#renewer?.end(0);
    this.#renewer = undefined;
  }

  async #replacePools(): Promise<void> {
    const old = [this.#writers, this.#readers, this.#quick];
    [this.#writers, this.#readers, this.#quick] = this.#pools();
    this.#lane = this.#quick && new QuickLane(this.#quick, this.#readers, this.#roundTripMs);
    await Promise.all(old.map((pool) => pool?.end(0)));
  }

  /** The lane judges a read by how much longer it takes than the quickest of a few empty ones. */
  async #openLane(): Promise<void> {
    if (!this.#quick) return;
    const times: number[] = [];
    while (times.length < 3) {
      const started = performance.now();
      await this.#readers.run({ sql: "select", params: [] });
      times.push(performance.now() - started);
    }
    this.#roundTripMs = Math.min(...times);
    this.#lane = new QuickLane(this.#quick, this.#readers, this.#roundTripMs);
  }

  #pools(): [writers: Pool, readers: Pool, quick: Pool | undefined] {
    const { connections, preparedStatements } = this.#limits;
    const prepares = ({ sql, params }: Statement): boolean => {
      // The server keeps each prepared statement, and SQL with many parameters rarely comes twice.
      if (this.#prepared.size < preparedStatements && params.length <= 32) this.#prepared.add(sql);
      return this.#prepared.has(sql);
    };
    const role = this.#role;
    const readers = Math.floor(connections / 2);
    const quick = readers > 2 && !this.#address.pooled ? 1 : 0;
    return [
      new Pool(this.#address, { size: Math.ceil(connections / 2), readOnly: false, role, prepares }),
      new Pool(this.#address, { size: readers - quick, readOnly: true, role, prepares }),
      quick ? new Pool(this.#address, { size: 1, readOnly: true, gathers: true, role, prepares }) : undefined,
    ];
  }
}

function noSession(address: Address, direct: Address): StartupError {
  return new StartupError([
    direct === address
      ? `${address.description} is a pooler in transaction mode, which cannot serve LISTEN and migrations. ` +
        "Keep DATABASE_URL, and set DATABASE_DIRECT_URL to the server itself."
      : `DATABASE_DIRECT_URL leads to ${direct.description}, which is another database than that of DATABASE_URL, or ` +
        "a pooler in transaction mode. Set it to the same database, on the server itself.",
  ]);
}
