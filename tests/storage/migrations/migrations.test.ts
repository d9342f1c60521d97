import { StartupError } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { freshUser } from "../../support/migrating.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { freshPlace, tempDir } from "../../support/places.ts";
import { alpha } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases, testWith } from "../../support/servers.ts";

const refusal = (pattern) => (error) => {
  assert.ok(error instanceof StartupError, error);
  assert.match(error.message, pattern);
  return true;
};
const record = (tag) => `insert into alpha.ran (tag) values ('${tag}');`;

testOnBothDatabases("migrations", async (database, t) => {
  await using place = await freshPlace(database);
  const startWith = async (migrations) =>
    startScripted({ place }, { migrations: await migrationFolder(place.env.TENON_DATA_DIR, migrations) });
  async function ranWith(migrations) {
    await using app = await startWith(migrations);
    return (await app.read(({ db }) => db.execute(sql`select tag from alpha.ran order by id`))).map(({ tag }) => tag);
  }
  const first = `CREATE SCHEMA "alpha";\n--> statement-breakpoint\ncreate table alpha.ran (\nid serial, tag text);\n`;
  const applied = { "0000_table": first, "0002_newer": record("newer") };

  await t.step("one that fails stops the start in one line", async () => {
    await assert.rejects(
      startWith({ ...applied, "0003_bad": `${record("bad")}--> statement-breakpoint\nselect nonsense;` }),
      refusal(/^The migration 0003_bad of "alpha" failed and was undone: column "nonsense" does not exist.*$/),
    );
  });

  await t.step("one merged late runs, none runs twice, and line endings and a BOM are no edit", async () => {
    const windows = `\uFEFF${first.replaceAll("\n", "\r\n")}`;
    const merged = { "0000_table": windows, "0001_older": record("older"), "0002_newer": record("newer") };
    assert.deepEqual(await ranWith(merged), ["newer", "older"]);
  });

  await t.step("older code starts on a newer database, and says so", async () => {
    await using app = await startWith(applied);
    assert.deepEqual(app.logs.flatMap(({ newer }) => newer ?? []), ["alpha/0001_older"]);
  });

  await t.step("one that was renamed is refused, and does not run again", async () => {
    await assert.rejects(
      startWith({ ...applied, "0003_older": record("older") }),
      refusal(/0003_older of "alpha" has already run as 0001_older/),
    );
  });

  await t.step("a marker that is added later is no edit", async () => {
    const marked = `-- tenon: accept some-rule\n${record("newer")}  --Tenon:ACCEPT other-rule, since it is small`;
    assert.deepEqual(await ranWith({ ...applied, "0002_newer": marked }), ["newer", "older"]);
  });

  await t.step("one that breaks older code and an edited one are refused together", async () => {
    await ranWith({ ...applied, "0004_break": `--  Tenon : BREAKING\r\n${record("break")}` });
    await assert.rejects(
      startWith({ ...applied, "0002_newer": record("edited") }),
      refusal(/^(?=[^]*newer than this code: "alpha" has run the migration 0004_break)[^]*0002_newer .* was edited/),
    );
  });
});

Deno.test("Tenon's own newer migrations stay out of the ledger by which 0.1 judges a database", async () => {
  await using app = await startScripted({ database: "pglite" });
  const rows = await app.read(({ db }) => db.execute(sql`select tag from tenon.tenon_migrations order by 1`));
  assert.deepEqual(rows.map(({ tag }) => tag), ["0000_tenants", "0001_idempotency", "0002_events"]);
});

Deno.test("a broken migrations folder stops the start before the database is opened", async (t) => {
  await using parent = await tempDir();
  const journal = (text) => (folder) => Deno.writeTextFile(new URL("meta/_journal.json", folder), text);
  const cases = [
    [/0001_b.sql is not in meta\/_journal.json/, (folder) => Deno.writeTextFile(new URL("0001_b.sql", folder), "")],
    [/cannot read .*migrations #.*0000_a.sql/, (folder) => Deno.remove(new URL("0000_a.sql", folder))],
    [/cannot read .*_journal.json/, (folder) => Deno.remove(folder, { recursive: true })],
    [/not a drizzle-kit journal/, journal("<<<<<<< HEAD")],
    [/lists 0000_a twice/, journal('{ "entries": [{ "tag": "0000_a" }, { "tag": "0000_a" }] }')],
  ];
  for (const [message, damage] of cases) {
    await t.step(message.source, async () => {
      const migrations = await migrationFolder(parent.path, { "0000_a": "select 1" });
      await damage(new URL(`${migrations}/`));
      await assert.rejects(startApp({ modules: [alpha({ migrations })] }), refusal(message));
    });
  }
});

testWith(["DATABASE_URL"], "a database user who may not read the ledger is told so plainly", async () => {
  await using place = await freshPlace("postgres");
  await (await startScripted({ place })).stop();
  await using stranger = await freshUser(place);
  await assert.rejects(startScripted({ place, env: stranger.env }), refusal(/permission denied/));
});

testOnBothDatabases(
  "what one migration sets in its session reaches neither the next nor a handler",
  async (database) => {
    await using place = await freshPlace(database);
    const migrations = await migrationFolder(place.env.TENON_DATA_DIR, {
      "0000_set": "set search_path = alpha;",
      "0001_read": "create table alpha.seen as select current_setting('search_path') as path;",
    });
    await using app = await startScripted({ place }, { migrations });
    const [seen] = await app.read(({ db }) =>
      db.execute(sql`select path, current_setting('search_path') as now from alpha.seen`)
    );
    assert.match(seen.path, /public/);
    assert.equal(seen.now, seen.path);
  },
);
