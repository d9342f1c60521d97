import postgres from "postgres";
import { StartupError } from "../../../mediator/declare/startup-error.ts";
import { TEXT_TYPES } from "../driver.ts";
import { errorCode } from "../errors.ts";
import { openPoolerSocket } from "./pooler-socket.ts";
import { SESSION_SETTINGS, type Settings } from "./session.ts";
import { readOptions, readUrl, writeOptions } from "./url.ts";

const JSON_TYPES = [114, 3802];
const BYTEA = 17;
/** Left to its defaults, the server keeps the locks of a client that has vanished for over two hours. */
const KEEPALIVE = { tcp_keepalives_idle: "10", tcp_keepalives_interval: "5", tcp_keepalives_count: "3" };

export type ConnectOptions = postgres.Options<Record<string, never>>;

/** Where one URL leads, and how to connect there. */
export class Address {
  /** For people. It holds no password. */
  readonly description: string;
  readonly #url: string;
  /** What the URL says in `options`, and in parameters of its own. Only the latter override Tenon's settings. */
  readonly #given: { readonly options: Settings; readonly parameters: Settings; readonly forProxy: string };
  readonly #name: string | undefined;
  #pooled: boolean;

  private constructor(given: string) {
    ({ url: this.#url, pooled: this.#pooled } = readUrl(given));
    const { host, port, database, connection } = postgres(this.#url, { connection: { application_name: "" } }).options;
    const { application_name, options = "", ...parameters } = connection as Settings;
    const { settings, rest } = readOptions(options);
    this.#given = { options: settings, parameters, forProxy: rest };
    this.#name = application_name || undefined;
    this.description = `PostgreSQL at ${host[0]}:${port[0]}/${database}`;
  }

  /**
   * Connects once, to learn whether a pooler is in the way.
   *
   * @throws StartupError
   */
  static async reach(url: string, setting: "DATABASE_URL" | "DATABASE_DIRECT_URL"): Promise<Address> {
    let address: Address | undefined;
    try {
      address = new Address(url);
      address.#pooled ||= !await address.#passesSettings();
      if (address.#pooled) await address.briefly((sql) => sql`select 1`);
      return address;
    } catch (cause) {
      const problem = address ? `Cannot connect to ${address.description}` : `Cannot use ${setting}`;
      const advice = setting === "DATABASE_URL" ? ", or in development unset it to use the embedded database" : "";
      throw new StartupError([`${problem}: ${whyNotConnected(cause)}. Check ${setting}${advice}.`], { cause });
    }
  }

  /** Whether a connection is not known to keep its session, so that each transaction must bring its own settings. */
  get pooled(): boolean {
    return this.#pooled;
  }

  /** All that a session needs, with `own` last. */
  settings(own: Settings = {}): Settings {
    const { options, parameters } = this.#given;
    return { ...options, ...SESSION_SETTINGS, ...!this.#pooled && KEEPALIVE, ...parameters, ...own };
  }

  /** A pool, which connects when it is first used. Behind a pooler, its connections start without settings. */
  connect(max: number, own: Settings = {}, options: ConnectOptions & { name?: string } = {}): postgres.Sql {
    const sql = postgres(this.#url, {
      ...options,
      ...this.#pooled && { prepare: false, max_pipeline: 1, socket: openPoolerSocket },
      max,
      connect_timeout: 5,
      backoff: (attempt) => Math.min(0.05 * 2 ** attempt, 1),
      onnotice: () => {},
    });
    // In `options`, since proxies such as Neon's pass on few other parameters.
    const packed = `${this.#given.forProxy} ${this.#pooled ? "" : writeOptions(this.settings(own))}`.trim();
    const application_name = this.#name ?? options.name ?? "tenon";
    sql.options.connection = { application_name, ...packed && { options: packed } };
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

  /** Gives `body` a new connection. If that is lost, statements fail, and do not go on over another. */
  async briefly<T>(body: (sql: postgres.ReservedSql) => Promise<T>): Promise<T> {
    const pool = this.connect(1, {}, { prepare: false, max_lifetime: null, query_timeout: 0 });
    try {
      using connection = await pool.reserve();
      return await body(connection);
    } finally {
      await pool.end({ timeout: 1 });
    }
  }

  /** A pooler either refuses start-up settings, or drops them without a word. */
  async #passesSettings(): Promise<boolean> {
    try {
      const [{ value }] = await this.briefly((sql) => sql`select current_setting('tenon.migrating', true) as value`);
      return value === SESSION_SETTINGS["tenon.migrating"];
    } catch (error) {
      if (/^(08P01|0A000|XX000)$/.test(errorCode(error))) return false;
      throw error;
    }
  }
}

function whyNotConnected(error: unknown): string {
  // The library has no other word for a server that it has turned down.
  if (errorCode(error) === "CONNECTION_DESTROYED") return "it is a standby, or not what target_session_attrs asks for";
  return (error instanceof Error && error.message) || errorCode(error);
}
