import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { lockDataDirectory } from "../../src/storage/data-directory/data-directory.ts";
import { POSTGRES_MAJOR } from "../../src/storage/data-directory/format.ts";
import { folderWith } from "../cli/tenon.ts";
import { startApp } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { testOnBothDatabases } from "../support/servers.ts";
import { withDatabase } from "./used-shop.ts";

Deno.test("a data directory records its format, and PGlite is the PostgreSQL that the format names", async () => {
  await using place = await freshPlace("pglite");
  const directory = place.env.TENON_DATA_DIR;
  using _lock = await lockDataDirectory(directory);
  assert.equal(await Deno.readTextFile(`${directory}/format`), "1\n");
  assert.equal(await Deno.readTextFile(`${directory}/pglite/PG_VERSION`), `${POSTGRES_MAJOR}\n`);
  assert.equal(POSTGRES_MAJOR, 19, "Directories of format 1 hold PostgreSQL 19. Another version must convert them.");
});

for (
  const [path, content, message] of [
    ["format", "2\n", /has format 2, and this Tenon reads format 1\. Run the newer Tenon/],
    ["format", "", /holds no format version/],
    ["pglite/PG_VERSION", "20\n", /written by PostgreSQL 20, and this Tenon embeds PostgreSQL 19/],
  ]
) {
  Deno.test(`a data directory with ${JSON.stringify(content)} in ${path} is refused untouched`, async () => {
    await using folder = await folderWith({ [path]: content });
    await assert.rejects(startApp(shop, { env: { TENON_DATA_DIR: folder.path } }), message);
    assert.deepEqual([...Deno.readDirSync(folder.path)].map(({ name }) => name), [path.split("/")[0]]);
    assert.equal(await Deno.readTextFile(`${folder.path}/${path}`), content);
  });
}

testOnBothDatabases("the tables of a newer Tenon are refused before any migration runs", async (database) => {
  await using place = await freshPlace(database);
  await withDatabase(place, (run) =>
    run(`create schema tenon;
         create table tenon.tenon_migrations (tag text primary key, hash text not null);
         insert into tenon.tenon_migrations values ('9999_future', '')`));
  await assert.rejects(startApp(shop, { place }), /newer than this code: "tenon" has run the migration 9999_future/);
  const tables = "select tablename from pg_tables where schemaname not in ('pg_catalog', 'information_schema')";
  assert.deepEqual(await withDatabase(place, (run) => run(tables)), [{ tablename: "tenon_migrations" }]);
});
