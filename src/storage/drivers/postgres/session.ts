import { StartupError } from "../../../mediator/declare/startup-error.ts";
import { quoteName, type Statement } from "../driver.ts";

const OLDEST_VERSION = 15;

export type Settings = Readonly<Record<string, string>>;

/** What Tenon relies on, whatever the defaults of the server, the database and the user are. As `show` prints them. */
export const SESSION_SETTINGS: Settings = {
  // A statement that follows an advisory lock must see what the lock's last holder committed.
  default_transaction_isolation: "read committed",
  // The server would close a connection just as the pool hands it out, and fail that call.
  idle_session_timeout: "0",
  row_security: "on",
  "tenon.migrating": "off",
  quote_all_identifiers: "off",
  standard_conforming_strings: "on",
  TimeZone: "UTC",
  DateStyle: "ISO, MDY",
  IntervalStyle: "postgres",
  bytea_output: "hex",
  extra_float_digits: "1",
};

/** Applies the settings in the JSON object `$1`, in their order: to the transaction, or else to the session. */
export function applySettings(scope: "transaction" | "session"): string {
  return `select set_config(key, value, ${scope === "transaction"}) from json_each_text($1::text::json)`;
}

/**
 * Statements to append to a `BEGIN`. Unlike a select, they leave a command free to choose its isolation level. `SET`
 * would take a list of names for one name, so those go through a select.
 */
export function setLocally(settings: Settings): string {
  const literal = (text: string): string => `E'${text.replace(/['\\]/g, "$&$&")}'`;
  return Object.entries(settings).map(([name, value]) =>
    /^(search_path|temp_tablespaces)$/i.test(name)
      ? `; select set_config(${literal(name)}, ${literal(value)}, true)`
      : `; set local ${quoteName(name)} = ${literal(value)}`
  ).join("");
}

/**
 * Lifts the limits that are meant for requests, of which PostgreSQL 15 does not know all. It also has the server end a
 * statement whose client is gone, and so free its locks, where the server's system can tell.
 */
export const FOR_MIGRATIONS = `
  select set_config(name, '0', false) from pg_settings
   where name in ('statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout');
  select set_config('client_connection_check_interval', '1s', false) where version() ~* 'linux|darwin|bsd'`;

/**
 * Refuses a server that Tenon cannot use, and statements that lack one of the settings that were asked for. Without
 * `role`, a superuser would see every tenant's rows.
 *
 * @throws StartupError
 */
export async function checkSession(
  pool: { run(statement: Statement): Promise<unknown[]>; readonly version: string },
  own: Settings,
  description: string,
): Promise<void> {
  const wanted = { ...SESSION_SETTINGS, ...own };
  const rows = await pool.run({
    sql: "select name, current_setting(name, true) from json_array_elements_text($1::text::json) as name",
    params: [JSON.stringify(["server_encoding", ...Object.keys(wanted)])],
    arrays: true,
  });
  const { server_encoding: encoding, ...found } = Object.fromEntries(rows as [string, string][]);
  const problems: string[] = [];
  if (parseInt(pool.version) < OLDEST_VERSION) {
    problems.push(`${description} has version ${pool.version}. Use ${OLDEST_VERSION} or later.`);
  }
  if (encoding !== "UTF8") {
    problems.push(`${description} has the encoding ${encoding}. Use a database that was created with ENCODING 'UTF8'.`);
  }
  for (const [name, value] of Object.entries(found).filter(([name, value]) => value !== wanted[name])) {
    problems.push(
      `On ${description}, ${name} is "${value}", and Tenon needs "${wanted[name]}". ` +
        "Take it out of DATABASE_URL. If a pooler or a proxy has dropped it, add pgbouncer=true there.",
    );
  }
  if (problems.length > 0) throw new StartupError(problems);
}
