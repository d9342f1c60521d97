import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { digest } from "../../../src/mediator/values/digest.ts";
import { readMigrations } from "../../../src/storage/migrations/files.ts";
import { stepsOf } from "../../../src/storage/migrations/steps.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { freshPlace, tempDir } from "../../support/places.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const CITIES = "-- Städte\ncreate table alpha.cities (name text);\ninsert into alpha.cities values ('Zürich');";
const utf16 = (text) => Buffer.from(text, "utf16le");
const windows = (text) => Buffer.from(text, "latin1");

async function folderWith(parent, bytes, encodeJournal = Buffer.from) {
  const folder = await migrationFolder(parent, { "0000_städte": "" });
  const journal = new URL(`${folder}/meta/_journal.json`);
  await Deno.writeFile(journal, encodeJournal(await Deno.readTextFile(journal)));
  await Deno.writeFile(new URL(`${folder}/0000_städte.sql`), bytes);
  return folder;
}

Deno.test("a migration and its journal are the same in UTF-8 and UTF-16, with or without a byte-order mark", async () => {
  await using parent = await tempDir();
  const plain = await readMigrations("alpha", await folderWith(parent.path, Buffer.from(CITIES)));
  assert.equal(plain.migrations[0].sql, CITIES);
  for (const encode of [Buffer.from, utf16, (text) => utf16(text).swap16()]) {
    for (const mark of ["", "\uFEFF"]) {
      const save = (text) => encode(mark + text.replaceAll("\n", "\r\n"));
      assert.deepEqual(await readMigrations("alpha", await folderWith(parent.path, save(CITIES), save)), plain);
    }
  }
});

Deno.test("bytes that cannot be decoded are named by their line, unless they are in a comment", async () => {
  await using parent = await tempDir();
  const linesOf = async (bytes) => {
    const { migrations } = await readMigrations("alpha", await folderWith(parent.path, bytes));
    return (await stepsOf(migrations[0])).problems.map(({ line }) => line);
  };
  assert.deepEqual(await linesOf(windows("-- ääääää\nselect 'a\nü';\n\n")), [3]);
  assert.deepEqual(await linesOf(windows("select 1;\nselect 'ü")), [2]);
  assert.deepEqual(await linesOf(Buffer.concat([Buffer.from("select 1;\n"), utf16("select 2;")])), [2]);
  assert.deepEqual(await linesOf(windows("-- für\nselect /* é */ 1")), []);
  assert.deepEqual(await linesOf(Buffer.from("select '\uFFFD'")), []);
  await assert.rejects(
    readMigrations("alpha", await folderWith(parent.path, Buffer.from(CITIES), windows)),
    /line 1 of meta\/_journal.json is not UTF-8/,
  );
});

testOnBothDatabases(
  "a migration in Windows-1252 does not run, and one that has run stops no start",
  async (database) => {
    await using place = await freshPlace(database);
    const start = async (bytes) =>
      startScripted({ place }, { migrations: await folderWith(place.env.TENON_DATA_DIR, bytes) });
    await assert.rejects(start(windows(CITIES)), /0000_städte of "alpha" was not run. Line 3: .* not UTF-8/);
    {
      await using app = await start(utf16(`\uFEFF${CITIES}`));
      assert.deepEqual(await app.read(({ db }) => db.execute(sql`table alpha.cities`)), [{ name: "Zürich" }]);
      const storedByFirstRelease = await digest(CITIES.replace(/[äü]/g, "\uFFFD"));
      await app.write(({ db }) => db.execute(sql`update alpha.tenon_migrations set hash = ${storedByFirstRelease}`));
    }
    for (const bytes of [windows(CITIES), Buffer.from(CITIES)]) {
      await using app = await start(bytes);
      assert.equal((await app.read(({ db }) => db.execute(sql`table alpha.cities`))).length, 1);
    }
    await assert.rejects(start(Buffer.from(CITIES.replace("Zürich", "Genève"))), /was edited after it ran/);
  },
);
