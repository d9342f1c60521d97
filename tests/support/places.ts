import { fileURLToPath } from "node:url";
import "./guard-http2.ts";
import { startPgBouncer } from "./pgbouncer.ts";
import { freshDatabase } from "./servers.ts";
import { copyPglite, migratedDatabase } from "./templates.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

export async function tempDir() {
  const path = await Deno.makeTempDir({ prefix: "tenon-test-" });
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}

/**
 * Somewhere for applications to keep their data: "pglite", "postgres", or "none" for modules without tables.
 * `env` holds the settings that point there. Several applications can use one place, in turn or on PostgreSQL at once.
 * With TENON_TEST_POOLER set, they reach PostgreSQL through PgBouncer, unless `pooled` is false.
 * The database is empty, unless `migrated` lists modules: their migrations and Tenon's have then run, which is quicker.
 */
export async function freshPlace(database, { pooled = Deno.env.has("TENON_TEST_POOLER"), migrated } = {}) {
  const cleanup = new AsyncDisposableStack();
  const { path } = cleanup.use(await tempDir());
  // Migrating is a part of what must work through a pooler.
  const create = () => migrated && !pooled ? migratedDatabase(migrated) : freshDatabase();
  const server = database === "postgres" ? cleanup.use(await create()) : undefined;
  if (database === "pglite") await copyPglite(`${path}/pglite`, migrated);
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
