import postgres from "postgres";

function urlOf(name) {
  const url = Deno.env.get(name)?.trim() || undefined;
  if (!url && Deno.env.get("TENON_TEST_REQUIRE_SERVERS")) throw new Error(`${name} must be set: CI skips no test`);
  return url;
}

export const postgresUrl = urlOf("DATABASE_URL");
export const redisUrl = urlOf("REDIS_URL");

/** A name that no other test or run has. */
export function uniqueName() {
  return `tenon_test_${crypto.randomUUID().replaceAll("-", "").slice(0, 16)}`;
}

/** An empty PostgreSQL database, dropped on disposal. `sql` is a connection to it with all rights. */
export async function freshDatabase(settings = "") {
  const name = uniqueName();
  const options = { max: 1, onnotice: () => {} };
  const server = postgres(postgresUrl, options);
  await server.unsafe(`create database ${name} ${settings}`);
  const url = new URL(postgresUrl);
  url.pathname = `/${name}`;
  const sql = postgres(url.href, options);
  return {
    name,
    url: url.href,
    sql,
    async [Symbol.asyncDispose]() {
      await sql.end({ timeout: 1 });
      await server.unsafe(`drop database ${name} with (force)`);
      await server.end();
    },
  };
}

/** Registers a test that is skipped, and says why, unless every one of `settings` is set. */
export function testWith(settings, name, body) {
  const missing = settings.filter((setting) => !urlOf(setting));
  Deno.test({
    name: missing.length ? `${name} (needs ${missing.join(" and ")})` : name,
    ignore: missing.length > 0,
    fn: body,
  });
}

/** Registers a test once for each database. `body` gets "pglite" or "postgres" and the test context. */
export function testOnBothDatabases(name, body) {
  Deno.test(`${name}, on PGlite`, (t) => body("pglite", t));
  testWith(["DATABASE_URL"], `${name}, on PostgreSQL`, (t) => body("postgres", t));
}
