// Databases that tests copy, since making and migrating one takes seconds and copying one does not.
import { cp } from "node:fs/promises";
import { tmpdir } from "node:os";
import config from "../../deno.json" with { type: "json" };
import { migrationsOf } from "../../src/host/composition/framework-schema.ts";
import { Logger } from "../../src/mediator/observe/log.ts";
import { openDatabases } from "../../src/storage/open.ts";
import { freshDatabase } from "./servers.ts";

/** Migrated ones last for one run only, so that a change to the migration runner cannot hide behind them. */
const migrated = new Map();
const cleanup = new AsyncDisposableStack();
Deno.test.afterAll(() => cleanup.disposeAsync());

/** The one that all runs share. */
async function emptyPglite() {
  const path = `${tmpdir()}/tenon-test-empty-pglite-${config.imports["@electric-sql/pglite"].split("@").at(-1)}`;
  using lock = await Deno.open(`${path}.lock`, { create: true, write: true });
  await lock.lock(true);
  if (!await Deno.stat(`${path}/PG_VERSION`).then(() => true, () => false)) {
    const { PgliteDriver } = await import("../../src/storage/drivers/pglite/driver.ts");
    await Deno.remove(path, { recursive: true }).catch(() => {});
    await (await PgliteDriver.open(path)).close();
    // Clearing the usual 128 MB is half of each start.
    await Deno.writeTextFile(`${path}/postgresql.conf`, "shared_buffers = 4MB\n", { append: true });
  }
  return path;
}

async function migrate(modules, { url, dataDir }) {
  await using opened = new AsyncDisposableStack();
  await openDatabases({
    places: [{ url, modules }],
    migrates: true,
    migrationsOf,
    migrationWaitMs: 60_000,
    pool: { connections: 2, preparedStatements: 0 },
    dataDir,
    log: new Logger(() => {}, "silent"),
  }, opened);
}

const MAKERS = {
  async pglite(modules) {
    const dataDir = await Deno.makeTempDir({ prefix: "tenon-test-" });
    cleanup.defer(() => Deno.remove(dataDir, { recursive: true }));
    await copyPglite(`${dataDir}/pglite`);
    await migrate(modules, { dataDir });
    return `${dataDir}/pglite`;
  },
  async postgres(modules) {
    // Its `sql` is never used, so no connection keeps it from being copied.
    const { name, url } = cleanup.use(await freshDatabase());
    await migrate(modules, { url });
    return name;
  },
};

async function templateOf(database, modules) {
  const sets = await migrationsOf(modules);
  const hashes = sets.map(({ schema, migrations }) => [schema, migrations.map(({ tag, hash }) => [tag, hash])]);
  const key = JSON.stringify([database, hashes]);
  if (!migrated.has(key)) migrated.set(key, MAKERS[database](modules));
  return await migrated.get(key);
}

/** Puts a PGlite database at `path`: an empty one, or one where the migrations of Tenon and of `modules` have run. */
export async function copyPglite(path, modules) {
  await cp(await (modules ? templateOf("pglite", modules) : emptyPglite()), path, { recursive: true });
}

/** As `freshDatabase`, where the migrations of Tenon and of `modules` have run. */
export async function migratedDatabase(modules) {
  return await freshDatabase(`template ${await templateOf("postgres", modules)}`);
}
