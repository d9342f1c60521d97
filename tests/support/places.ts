import { cp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import config from "../../deno.json" with { type: "json" };
import "./guard-http2.ts";
import { startPgBouncer } from "./pgbouncer.ts";
import { freshDatabase } from "./servers.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

export async function tempDir() {
  const path = await Deno.makeTempDir({ prefix: "tenon-test-" });
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}

/** Creating a PGlite database takes seconds and copying one does not, so all tests copy one empty database. */
async function emptyPglite() {
  const path = `${tmpdir()}/tenon-test-pglite-${config.imports["@electric-sql/pglite"].split("@").at(-1)}`;
  using lock = await Deno.open(`${path}.lock`, { create: true, write: true });
  await lock.lock(true);
  if (!await Deno.stat(`${path}/PG_VERSION`).then(() => true, () => false)) {
    const { PgliteDriver } = await import("../../src/storage/drivers/pglite/driver.ts");
    await Deno.remove(path, { recursive: true }).catch(() => {});
    await (await PgliteDriver.open(path)).close();
  }
  return path;
}

/**
 * Somewhere for applications to keep their data: "pglite", "postgres", or "none" for modules without tables.
 * `env` holds the settings that point there. Several applications can use one place, in turn or on PostgreSQL at once.
 * With TENON_TEST_POOLER set, they reach PostgreSQL through PgBouncer, unless `pooled` is false.
 */
export async function freshPlace(database, { pooled = Deno.env.has("TENON_TEST_POOLER") } = {}) {
  const cleanup = new AsyncDisposableStack();
  const { path } = cleanup.use(await tempDir());
  const server = database === "postgres" ? cleanup.use(await freshDatabase()) : undefined;
  if (database === "pglite") await cp(await emptyPglite(), `${path}/pglite`, { recursive: true });
  const pooler = server && pooled ? cleanup.use(await startPgBouncer(server.url)) : undefined;
  const urls = pooler
    ? { DATABASE_URL: pooler.url, DATABASE_DIRECT_URL: server.url }
    : { DATABASE_URL: server?.url ?? "" };
  return {
    // Opening connections is most of what a test costs the server.
    env: { TENON_DATA_DIR: path, ...urls, DATABASE_POOL_SIZE: "8", PORT: "0", GRPC_PORT: "0" },
    sql: server?.sql,
    [Symbol.asyncDispose]: () => cleanup.disposeAsync(),
  };
}
