import assert from "node:assert/strict";
import { sql } from "drizzle-orm";
import * as pg from "drizzle-orm/pg-core";
import { pathToFileURL } from "node:url";
import { reviewMigrations } from "../../src/cli/checks/sql/review.ts";
import { writeText } from "../../src/cli/files.ts";
import { draftMigration } from "../../src/cli/migrations/drafts.ts";
import { openOnlyDatabases } from "../../src/host/composition/only-databases.ts";
import { Logger } from "../../src/mediator/observe/log.ts";
import { defineModule, tenantColumn } from "../../src/mod.ts";
import { readMigrations } from "../../src/storage/migrations/files.ts";
import { freshPlace, tempDir } from "../support/places.ts";
import { testWith } from "../support/servers.ts";

const schema = pg.pgSchema("notes");

/** Writes the migration that leads to these tables, and gives the rules that it breaks. */
async function migrateTo(folder, ...values) {
  const files = await draftMigration(folder, "next", values.map((value) => ({ value })));
  for (const [path, text] of Object.entries(files)) await writeText(`${folder}/${path}`, text);
  const { migrations } = await readMigrations("notes", pathToFileURL(folder));
  const findings = await reviewMigrations(
    migrations.map((migration) => ({
      file: "",
      schema: "notes",
      migration,
      released: migration !== migrations.at(-1),
    })),
  );
  return findings.map(({ rule }) => rule ?? "error").sort();
}

const notes = (columns, extras) =>
  schema.table("notes", {
    id: pg.text("id").primaryKey(),
    tenant: tenantColumn(),
    name: pg.varchar("name", { length: 20 }),
    ...columns,
  }, extras);

testWith(
  ["DATABASE_URL"],
  "a drafted concurrent index runs, alone or among other changes, and after a failure",
  async () => {
    await using place = await freshPlace("postgres");
    const folder = `${place.env.TENON_DATA_DIR}/migrations`;
    const migrate = async () => {
      const modules = [defineModule({ name: "notes", migrations: pathToFileURL(folder), handlers: [] })];
      const options = { variables: place.env, migrates: true, log: new Logger(() => {}, "info") };
      await using _opened = await openOnlyDatabases({ modules }, options);
    };
    const byId = (table) => pg.index("by_id").on(table.id).concurrently();
    const byName = (table) => pg.uniqueIndex("by_name").on(table.name).concurrently();
    assert.deepEqual(await migrateTo(folder, notes()), []);
    assert.deepEqual(await migrateTo(folder, notes({}, (table) => [byId(table)])), []);
    assert.doesNotMatch(await Deno.readTextFile(`${folder}/0001_next.sql`), /tenon:|BEGIN/);
    await migrate();
    await place.sql`insert into notes.notes (id, name) values ('a', 'twin'), ('b', 'twin')`;

    const next = notes({ size: pg.integer("size"), kind: pg.text("kind") }, (table) => [byId(table), byName(table)]);
    const view = schema.view("sizes").as((query) => query.select({ size: next.size }).from(next));
    assert.deepEqual(await migrateTo(folder, next, view), []);
    await assert.rejects(migrate, /could not create unique index.*has committed lines 4 to 8/);
    await place.sql`delete from notes.notes where id = 'b'`;
    await migrate();
    assert.equal((await place.sql`select size from notes.sizes`).length, 1);
    const valid = await place.sql`select from pg_index where indrelid = 'notes.notes'::regclass and indisvalid`;
    assert.equal(valid.length, 3);
  },
);

Deno.test("the SQL that drizzle-kit writes for a change gets that change's notices", async () => {
  const size = () => pg.integer("size");
  const users = schema.table("users", { id: pg.integer("id").primaryKey() });
  const sized = notes({ size: size() });
  const view = (fields) => schema.view("names").as((query) => query.select(fields).from(sized));
  const withMood = (...values) => {
    const mood = schema.enum("mood", values);
    return [mood, notes({ mood: mood("mood").notNull().default("a") })];
  };
  const indexed = notes({}, (table) => [pg.index("by_name").on(table.name)]);
  const cases = [
    [[], [users, notes({ size: size().references(() => users.id) }, (table) => [pg.index().on(table.size)])]],
    [[notes()], [notes({ name: pg.varchar("name", { length: 40 }), size: size().notNull().default(0) })]],
    [[notes()], [indexed], "create-index"],
    [[indexed], [notes()], "drop-index"],
    [[notes()], [notes({ size: size().notNull() })], "required-column"],
    [[notes()], [notes({ key: pg.uuid("key").defaultRandom() })], "volatile-default"],
    [[notes()], [notes({ size: size().generatedAlwaysAsIdentity() })], "generated-column"],
    [[sized], [notes()], "drop-column"],
    [[sized], [notes({ size: pg.bigint("size", { mode: "number" }) })], "change-type"],
    [[sized], [notes({ size: size().notNull().unique() })], "add-unique", "set-not-null"],
    [[sized], [notes({ size: size() }, () => [pg.check("big", sql`size > 0`)])], "add-check"],
    [[users, sized], [users, notes({ size: size().references(() => users.id) })], "add-foreign-key"],
    [[users, sized], [sized], "drop-table"],
    [[notes()], [notes({ tenant: pg.text("tenant").notNull() })], "shared-table"],
    [[sized, view({ id: sized.id })], [sized, view({ id: sized.id, name: sized.name })]],
    [[sized, view({ id: sized.id })], [sized, view({ name: sized.name })], "drop-object"],
    [withMood("a"), withMood("a", "b")],
    [withMood("a", "b"), withMood("a"), "change-type", "change-type"],
  ];
  for (const [index, [before, after, ...rules]] of cases.entries()) {
    await using folder = await tempDir();
    await migrateTo(folder.path, ...before);
    const found = await migrateTo(folder.path, ...after);
    assert.deepEqual(found, rules, `${index}: ${found}\n${await Deno.readTextFile(`${folder.path}/0001_next.sql`)}`);
  }
});
