import assert from "node:assert/strict";
import { sql } from "drizzle-orm";
import * as pg from "drizzle-orm/pg-core";
import { pathToFileURL } from "node:url";
import { checkTables } from "../../src/cli/checks/tables.ts";
import { writeText } from "../../src/cli/files.ts";
import { compare } from "../../src/cli/migrations/compare.ts";
import { diff, draftMigration } from "../../src/cli/migrations/drafts.ts";
import { completeRenames } from "../../src/cli/migrations/renames.ts";
import { Replay } from "../../src/cli/migrations/replay.ts";
import { snapshotsOf } from "../../src/cli/migrations/snapshots.ts";
import { shop } from "../../src/main.ts";
import { ROOT, tempDir } from "../support/places.ts";

const exported = (values) => values.map((value) => ({ value }));
const snapshotOf = async (values) => (await snapshotsOf("no folder", exported(values))).declared;

Deno.test("the shop's tables are as its migrations make them", async () => {
  assert.deepEqual(await checkTables(ROOT, shop.modules), []);
});

Deno.test("tables and their migrations", async (t) => {
  await using replay = new Replay();
  await using root = await tempDir();
  let count = 0;
  /** A module of its own in the one database. */
  const start = () => {
    const name = `m${count++}`;
    const folder = `${root.path}/${name}`;
    const module = { name, migrations: pathToFileURL(folder) };
    const compared = async (values, migrated) => {
      const snapshots = await snapshotsOf(folder, exported(values));
      const outcome = await replay.after(
        module,
        (query) => compare(query, migrated ?? snapshots.migrated, snapshots.declared),
      );
      if (outcome.error) throw Object.assign(outcome.error, { needsServer: outcome.needsServer });
      return outcome.value;
    };
    return {
      name,
      schema: pg.pgSchema(name),
      /** Writes the next migration, and gives its SQL. */
      async add(values, edit = (text) => text, from = undefined) {
        const correct = from ? () => from : async () => (await compared(values)).made;
        const files = await draftMigration(folder, "next", exported(values), correct);
        for (const [path, text] of Object.entries(files)) {
          await writeText(`${folder}/${path}`, path.endsWith(".sql") ? edit(text) : text);
        }
        return Object.values(files)[0];
      },
      differences: async (values) =>
        (await compared(values)).differences.map(({ message, harmless }) =>
          `${harmless ? "harmless: " : ""}${message}`
        ),
    };
  };
  const everything = (schema) => {
    const mood = schema.enum("Mood", ["calm", "glad"]);
    const users = schema.table("users", { id: pg.serial("id").primaryKey(), mail: pg.text("mail").unique() });
    const items = schema.table("Items", {
      id: pg.integer("id").generatedAlwaysAsIdentity(),
      user: pg.integer("user").references(() => users.id, { onDelete: "cascade" }),
      name: pg.varchar("name", { length: 5 }).notNull().default("it's"),
      mood: mood("mood").default("calm"),
      moods: mood("moods").array().default(["glad"]),
      price: pg.numeric("price", { precision: 8, scale: 2 }).default("1.5"),
      data: pg.jsonb("data").default({ a: 1 }),
      bytes: pg.customType({ dataType: () => "bytea" })("bytes"),
      at: pg.timestamp("at", { withTimezone: true, precision: 3 }).defaultNow(),
      key: pg.uuid("key").defaultRandom(),
      size: pg.integer("size").default(0),
      twice: pg.integer("twice").generatedAlwaysAs(sql`size * 2`),
    }, (table) => [
      pg.primaryKey({ columns: [table.id, table.name] }),
      pg.uniqueIndex("by_name").on(table.name.desc(), sql`lower(${table.name})`).where(sql`${table.size} > 1`),
      pg.index("by_data").using("gin", table.data.op("jsonb_path_ops")),
      pg.check("big", sql`${table.size} >= 0`),
    ]);
    return [
      mood,
      users,
      items,
      schema.sequence("numbers"),
      schema.view("mails").as((query) => query.select().from(users)),
    ];
  };
  const replacing = (old, text) => (source) => {
    assert.notEqual(source.replace(old, text), source, String(old));
    return source.replace(old, text);
  };

  await t.step("what is written by hand beside the declarations is no difference", async () => {
    const { name, schema, add, differences } = start();
    const values = everything(schema);
    await add(
      values,
      (text) =>
        text.replace('"mail" text', '"mail" text COLLATE "C"').replace("now()", "CURRENT_TIMESTAMP")
          .replace("ON UPDATE no action", "DEFERRABLE INITIALLY DEFERRED") +
        `create index extra on ${name}.users (lower(mail)); create table ${name}.audit (line text);
      alter table ${name}.users add check (mail <> ''), add column words tsvector generated always as (to_tsvector('simple', mail)) stored;
      create function ${name}.keep() returns trigger language plpgsql as 'begin return new; end';
      create trigger keep before insert on ${name}.users for each row execute function ${name}.keep();`,
    );
    assert.deepEqual(await differences(values), []);
    assert.match(await add(values), /^-- No table has changed/);
  });

  await t.step("each way in which the SQL can differ is found, and the next migration mends it", async () => {
    const cases = [
      [/\t"key".*\n/, "", /do not create the column m\d+.Items.key/],
      ["varchar(5)", "varchar(6)", /name is declared as varchar\(5\).*character varying\(6\)/],
      ['"key" uuid', '"key" uuid NOT NULL', /key is declared nullable/],
      ["DEFAULT 0", "DEFAULT 1", /size is declared with the default 0, and the migrations give it 1/],
      [" DEFAULT gen_random_uuid()", "", /key is declared with the default.*none/],
      [/CREATE INDEX "by_data".*/, "", /do not create the index by_data/],
      [/,\n\tCONSTRAINT "big".*/, "", /do not create the check big/],
      [/,\n\tCONSTRAINT "users_mail.*/, "", /do not create the unique constraint/],
      [/\tCONSTRAINT.*PRIMARY KEY.*\n/, "", /primary key \(id, name\), and the migrations give it none/],
      ["CREATE UNIQUE INDEX", "CREATE INDEX", /index by_name of .* is not as/, "by hand"],
      ["ON DELETE cascade", "ON DELETE restrict", /foreign key .* is not as/, "by hand"],
      ['"id" serial', '"id" integer', /id is declared as serial/, "by hand"],
      [">= 0", ">= 1", /check big of .* is not as/, "by hand"],
      ['"mail" text', '"mail" text, "age" int NOT NULL', /age is NOT NULL without a default/, "by hand"],
      ['"mail" text', '"mail" text, "age" int', /^harmless: .*age is made by the migrations/, "by hand"],
    ];
    for (const [old, text, expected, byHand] of cases) {
      const { schema, add, differences } = start();
      const values = everything(schema);
      await add(values, replacing(old, text));
      const found = await differences(values);
      assert.equal(found.length, 1, `${old}: ${found}`);
      assert.match(found[0], expected);
      if (byHand) continue;
      await add(values);
      assert.deepEqual(await differences(values), [], String(old));
    }
  });

  await t.step("a failure that a server would not have is told from one that it would", async () => {
    for (const [text, needsServer] of [["create extension postgis", true], ["select nothing", false]]) {
      const { add, differences } = start();
      await add([], () => text);
      await assert.rejects(differences([]), { needsServer });
    }
  });

  await t.step("a rename brings the rest of the change", async () => {
    const { name, schema, add, differences } = start();
    const [size, scale] = [schema.enum("size", ["s"]), schema.enum("scale", ["s", "m"])];
    const before = [
      size,
      schema.table("gone", { id: pg.text("id") }),
      schema.table("items", {
        qty: pg.varchar("qty", { length: 5 }).unique(),
        size: size("size"),
        old: pg.text("old"),
        count: pg.text("count").default("1"),
      }, (table) => [pg.index("by_old").on(table.old), pg.check("short", sql`${table.qty} <> ''`)]),
    ];
    const after = [
      scale,
      schema.table("fresh", { id: pg.text("id") }),
      schema.table("lines", {
        amount: pg.varchar("amount", { length: 50 }).notNull().default("x"),
        size: scale("size").notNull(),
        note: pg.text("note"),
        total: pg.integer("total").default(2),
      }, (table) => [pg.index("by_amount").on(table.amount), pg.check("short", sql`${table.amount} <> 'y'`)]),
    ];
    await add(before);
    const [from, to] = [await snapshotOf(before), await snapshotOf(after)];
    const statements = await completeRenames([
      `ALTER TYPE "${name}"."size" RENAME TO "scale";`,
      `ALTER TABLE "${name}"."items" RENAME TO "lines";`,
      `ALTER TABLE "${name}"."lines" RENAME COLUMN "qty" TO "amount";`,
      `ALTER TABLE "${name}"."lines" RENAME COLUMN "count" TO "total";`,
    ], { from, to, diff });
    await add(after, () => statements.join("\n"), to);
    assert.deepEqual(await differences(after), []);
    assert.deepEqual(statements.join().match(/DROP (COLUMN|TABLE) \S+"/g).sort(), [
      'DROP COLUMN "old"',
      `DROP TABLE "${name}"."gone"`,
    ]);
    assert.match(statements.join(), /DROP CONSTRAINT "items_qty_unique"/);
  });

  await t.step("a new value of an enum can be used at once", async () => {
    const uses = [
      (mood) => [{ mood: mood("mood").default("it's new") }],
      (mood) => [{ mood: mood("mood"), more: mood("more").array().default(["new"]) }],
      (mood) => [{ mood: mood("mood") }, () => [pg.check("not_new", sql`mood <> 'new'`)]],
      (mood) => [{ mood: mood("mood") }, (t) => [pg.index("news").on(t.mood).where(sql`mood = 'new'`).concurrently()]],
    ];
    for (const use of uses) {
      const { schema, add, differences } = start();
      const [old, mood] = [schema.enum("mood", ["old"]), schema.enum("mood", ["new", "old", "it's new"])];
      await add([old, schema.table("items", { mood: old("mood") })]);
      const values = [mood, schema.table("items", ...use(mood))];
      await add(values);
      assert.deepEqual(await differences(values), []);
    }
  });
});
