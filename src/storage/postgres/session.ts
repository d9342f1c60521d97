import type postgres from "postgres";
import { StartupError } from "../../mediator/startup-error.ts";

const OLDEST_VERSION = 15;

/** What Tenon relies on, whatever the defaults of the server, the database and the user are. As `show` prints them. */
export const SESSION_SETTINGS: Readonly<Record<string, string>> = {
  // A statement that follows an advisory lock must see what the lock's last holder committed.
  default_transaction_isolation: "read committed",
  // The server would close a connection just as the pool hands it out, and fail that call.
  idle_session_timeout: "0",
  row_security: "on",
  // Tenant-scoped tables are found by how the server prints a default.
  quote_all_identifiers: "off",
  standard_conforming_strings: "on",
  TimeZone: "UTC",
  DateStyle: "ISO, MDY",
  IntervalStyle: "postgres",
  bytea_output: "hex",
  extra_float_digits: "1",
};

/** Lifts the limits that are meant for requests, for one transaction. PostgreSQL 15 does not know all of them. */
export const NO_TIME_LIMITS = `select set_config(name, '0', true) from pg_settings
  where name in ('statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout')`;

/**
 * Refuses a server that Tenon cannot use, and a connection that lacks one of the settings that it asked for. A pooler
 * may drop those without a word, and without `role` a superuser would see every tenant's rows.
 *
 * @throws StartupError
 */
export async function checkSession(sql: postgres.Sql, own: Record<string, string>, description: string): Promise<void> {
  const wanted = { ...SESSION_SETTINGS, ...own };
  const rows = await sql<{ name: string; value: string }[]>`
    select name, current_setting(name) as value from unnest(${Object.keys(wanted)}::text[]) as name`;
  const { server_version: version, server_encoding: encoding } = sql.parameters;
  const problems: string[] = [];
  if (parseInt(String(version)) < OLDEST_VERSION) {
    problems.push(`${description} has version ${version}. Use ${OLDEST_VERSION} or later.`);
  }
  if (encoding !== "UTF8") {
    problems.push(`${description} has the encoding ${encoding}. Use a database that was created with ENCODING 'UTF8'.`);
  }
  for (const { name, value } of rows.filter(({ name, value }) => value !== wanted[name])) {
    problems.push(
      `On ${description}, ${name} is "${value}", and Tenon needs "${wanted[name]}". ` +
        "Take it out of DATABASE_URL, or connect to the server itself and not through a pooler.",
    );
  }
  if (problems.length > 0) throw new StartupError(problems);
}
