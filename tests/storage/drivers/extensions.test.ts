import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { migrationsOf } from "../../../src/host/composition/framework-schema.ts";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { moveToPostgres } from "../../../src/storage/data-directory/move-data.ts";
import { openMemoryDatabase } from "../../../src/storage/drivers/pglite/memory-database.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { freshPlace } from "../../support/places.ts";
import { alpha, beta } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases, testWith } from "../../support/servers.ts";

const PEOPLE = {
  "0000_extensions": `CREATE EXTENSION IF NOT EXISTS "uuid-ossp"; create\n extension citext;
    do $$ begin create extension pg_trgm; end $$; create extension pgcrypto`,
  "0001_people": `
    create table alpha.people (id uuid default uuid_generate_v4(), email citext unique, tags citext[], name text);
    create index on alpha.people using gin (name gin_trgm_ops);
    insert into alpha.people (email, tags, name) values ('Ada@example.com', '{A}', 'Lovelace')`,
};

async function useExtensions(place, migrations) {
  await using app = await startScripted({ place }, { migrations });
  const rows = await app.read(({ db }) =>
    db.execute(sql`select tags, left(encode(digest('abc', 'sha256'), 'hex'), 8) as hash, uuid_nil() as id
      from alpha.people where email = ${"ADA@EXAMPLE.COM"} and name % 'Lovelase'`)
  );
  assert.deepEqual(rows, [{ tags: ["A"], hash: "ba7816bf", id: "00000000-0000-0000-0000-000000000000" }]);
}

testOnBothDatabases("extensions work after their migration, and at a later start without it", async (database) => {
  await using place = await freshPlace(database);
  await useExtensions(place, await migrationFolder(place.env.TENON_DATA_DIR, PEOPLE));
  await useExtensions(place, await migrationFolder(place.env.TENON_DATA_DIR, {}));
});

testOnBothDatabases("a migration that may lack an extension is told to create it", async (database) => {
  await using place = await freshPlace(database);
  const table = "create table alpha.people (name text);";
  for (
    const [text, hinted] of [
      ["create table alpha.people (email citext)", true],
      ["select uuid_generate_v4()", true],
      [`${table} create index on alpha.people using gin (name gin_trgm_ops)`, true],
      [`${table} alter table alpha.people drop constraint type`, false],
    ]
  ) {
    const migrations = await migrationFolder(place.env.TENON_DATA_DIR, { "0000_people": text });
    await assert.rejects(startScripted({ place }, { migrations }), hinted ? /CREATE EXTENSION.*at the top/ : /Fix it/);
  }
});

testWith(["DATABASE_URL"], "columns of an extension's type move to PostgreSQL", async () => {
  await using source = await freshPlace("pglite");
  await using target = await freshPlace("postgres");
  const migrations = await migrationFolder(source.env.TENON_DATA_DIR, PEOPLE);
  await useExtensions(source, migrations);
  await moveToPostgres({
    dataDir: source.env.TENON_DATA_DIR,
    url: target.env.DATABASE_URL,
    directUrl: target.env.DATABASE_DIRECT_URL,
    sets: await migrationsOf([alpha({ migrations }), beta({ tables: true })]),
    log: new Logger(() => {}, "silent"),
    waitMs: 10_000,
  });
  await useExtensions(target, migrations);
});

Deno.test("the tests' database unpacks extensions only when asked, has all that it lists, and names one it lacks", async () => {
  const driver = await openMemoryDatabase();
  try {
    const unasked = await driver.write({ sql: "select name from pg_available_extensions", params: [] });
    assert.ok(!unasked.some(({ name }) => name === "citext"));
    const run = (text) => driver.administer((query) => query(text));
    const { message } = await run("create extension postgis").catch((error) => error);
    assert.match(message, /"postgis" is not available on PGlite.*DATABASE_URL.*citext.*moddatetime.*uuid-ossp/);
    for (const name of message.split(": ").at(-1).split(", ")) {
      await run(`create extension if not exists "${name}" cascade`);
    }
    assert.deepEqual(await run("select unaccent('Zürich') as name"), [{ name: "Zurich" }]);
  } finally {
    await driver.close();
  }
});
