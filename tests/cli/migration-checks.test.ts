import { PGlite } from "@electric-sql/pglite";
import assert from "node:assert/strict";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { checkMigrations } from "../../src/cli/checks/migrations.ts";
import { reviewMigrations } from "../../src/cli/checks/sql/review.ts";
import { RULES } from "../../src/cli/checks/sql/rules.ts";
import { toMigration } from "../../src/storage/migrations/files.ts";
import { statementsOf } from "../../src/storage/migrations/statements.ts";
import { migrationFolder } from "../support/migration-folders.ts";
import { freshPlace, ROOT, tempDir } from "../support/places.ts";
import { IN_A_TRANSACTION, OTHERS, RELEASED, SLOW } from "./migration-risks.ts";
import { folderWith } from "./tenon.ts";

/** The findings for new migrations that follow the released one. */
async function review(...scripts) {
  return await reviewMigrations(
    await Array.fromAsync([RELEASED, ...scripts], async (sql, index) => ({
      file: `${index}.sql`,
      schema: "shop",
      migration: await toMigration(`${index}`, sql),
      released: index === 0,
    })),
  );
}

const brief = async (...scripts) =>
  (await review(...scripts)).map(({ line, rule, notice }) => `${line} ${rule ?? (notice ? "notice" : "error")}`);

Deno.test("a new migration gets a notice for each risk, and for nothing else", async () => {
  const cases = [...IN_A_TRANSACTION, ...OTHERS];
  const found = await Array.fromAsync(cases, async ([sql]) => [sql, ...(await review(sql)).map(({ rule }) => rule)]);
  assert.deepEqual(found, cases);
});

Deno.test("every rule has a case and a row in the manual", () => {
  const rules = Object.keys(RULES).sort();
  const tried = new Set([...IN_A_TRANSACTION, ...OTHERS].flatMap(([, ...rules]) => rules));
  assert.deepEqual([...tried].sort(), rules);
  const page = Deno.readTextFileSync(`${ROOT}docs/reference/migration-checks.md`);
  assert.deepEqual([...page.matchAll(/^\| `([a-z-]+)` /gm)].map(([, rule]) => rule).sort(), rules);
});

Deno.test("PostgreSQL goes through a table under a lock in just the cases that are said to", async () => {
  await using place = await freshPlace("pglite");
  await using db = await PGlite.create(`${place.env.TENON_DATA_DIR}/pglite`);
  await db.exec(`create schema shop; create schema tenon;
    create function tenon.current_tenant() returns text language sql stable return 'default'; ${RELEASED}`);
  const [{ tables }] = (await db.query(`select array_agg(oid)::text as tables from pg_class
    where relnamespace = 'shop'::regnamespace and relkind in ('r', 'm')`)).rows;
  const state = async () =>
    (await db.query(
      `select relfilenode as file, pg_stat_get_xact_numscans(t) as scans,
              exists (select from pg_locks where relation = t and mode ~ '^(Share|ShareRowExclusive|(Access)?Exclusive)Lock') as locked
         from unnest($1::text::oid[]) t left join pg_class on oid = t order by t`,
      [tables],
    )).rows;
  const disputed = [];
  for (const [sql, ...rules] of IN_A_TRANSACTION) {
    let slow = false;
    await db.exec("begin; set local enable_indexscan = off; set local enable_bitmapscan = off");
    for (const { text } of await statementsOf(sql)) {
      const before = await state();
      await db.exec(text).catch((error) => assert.fail(`${text}: ${error.message}`));
      const after = await state();
      slow ||= after.some(({ locked }) => locked) &&
        after.some(({ file, scans }, index) => file && (file !== before[index].file || scans > before[index].scans));
    }
    await db.exec("rollback");
    if (slow !== rules.some((rule) => SLOW.includes(rule))) disputed.push(sql);
  }
  assert.deepEqual(disputed, []);
});

Deno.test("what one new migration makes is not in use for the next", async () => {
  const create = "create table shop.a (tenant text default tenon.current_tenant(), b int)";
  assert.deepEqual(await brief(create, "create index on shop.a (b); alter table shop.a drop b"), []);
  // The runner refuses this for any table that a commit has left tenant-scoped.
  assert.deepEqual(await brief(create, "alter table shop.a drop tenant"), ["1 shared-table"]);
  assert.deepEqual(await brief(`${create}; alter table shop.a drop tenant`), []);
});

Deno.test("the safe ways of several migrations get no notice", async () => {
  const items = "alter table shop.items";
  assert.deepEqual(
    await brief(
      `${items} add constraint c check (owner is not null) not valid`,
      `${items} validate constraint c; ${items} alter owner set not null`,
      "create unique index concurrently new_pk on shop.items (id)",
      `${items} drop constraint items_pk, add primary key using index new_pk`,
    ),
    [],
  );
});

const INDEX = "create index on shop.items (id);";
const DROP = "alter table shop.items\n  drop colour;";

Deno.test("a notice stands at its statement, and shows the comment that accepts it", async () => {
  const lines = ["\uFEFF-- Größe", "select 'é';--> statement-breakpoint", "/* Why */", INDEX];
  const [{ file, line, message, fix, notice }] = await review(lines.join("\r\n"));
  assert.deepEqual([file, line, notice], ["1.sql", 4, true]);
  assert.match(message, /Writes to shop\.items wait/);
  assert.match(fix, /CONCURRENTLY/);
  assert.deepEqual(await brief(lines.toSpliced(3, 0, fix.slice(fix.indexOf("-- tenon"))).join("\r\n")), []);
});

Deno.test("a comment accepts one notice, of the statement below it or beside it", async () => {
  const accept = "-- tenon: accept create-index";
  const cases = [
    [`${accept}\n${INDEX}\n${INDEX}`, "3 create-index"],
    [`${INDEX} ${accept}\n${INDEX}`, "2 create-index"],
    [`${INDEX}--> statement-breakpoint ${accept}\n${INDEX}`, "2 create-index"],
    [`${INDEX}\n${accept}\n--> statement-breakpoint\n-- More.\n\n${INDEX}`, "1 create-index"],
    [`${accept}\nselect 1;\n${INDEX}`, "3 create-index"],
    [`${INDEX}\n${accept}`, "1 create-index"],
    [`${accept}\n${DROP}`, "2 drop-column"],
    [`${DROP} -- tenon: accept drop-column`],
    [`--TENON : Accept Create_Index: it has ten rows\n${INDEX}`],
    [`${accept} - it has ten rows\n${INDEX}`],
    ["-- tenon: accept drop-index\n-- tenon: accept drop-unique\ndrop index shop.by_code"],
    ["-- tenon: accept unreadable\nrepack shop.items"],
  ];
  assert.deepEqual(await Array.fromAsync(cases, async ([sql]) => [sql, ...await brief(sql)]), cases);
});

Deno.test("a breaking migration may break older code, but its locks are still noticed", async () => {
  assert.deepEqual(await brief(`${INDEX}\n${DROP}\ndrop table shop.log_2;\n-- tenon: breaking`), ["1 create-index"]);
});

Deno.test("only the mark that the runner wants accepts a table that becomes shared", async () => {
  const share = "alter table shop.items alter tenant drop default";
  const [{ message, fix }] = await review(`-- tenon: accept shared-table\n${share}`);
  assert.match(message, /shared by all tenants.*refuses/);
  assert.match(fix, /-- tenon: breaking$/);
  assert.deepEqual(await brief(`-- tenon: breaking\n${share}`), []);
});

Deno.test("a misspelt marker or rule is an error, and prose is not", async () => {
  for (
    const [comment, advice] of [
      ["-- tenon: accept create-indx", /Did you mean "create-index"/],
      ["-- tenon: accept constructor", /no rule/],
      ["-- tenon: accept", /names no rule/],
      ["-- tenon: acept create-index", /tenon: accept"/],
      ["-- tenon: braking", /tenon: breaking"/],
      ["-- tenon breaking", /tenon: breaking"/],
      ["-- tennon: breaking", /tenon: breaking"/],
      ["/* tenon: breaking */", /tenon: breaking"/],
      ["-- tenon: no-transactions", /tenon: no-transaction"/],
    ]
  ) {
    const [{ line, message, notice }, ...others] = await review(`select 'é';\n${comment}\nselect 2`);
    assert.deepEqual([line, notice, others], [2, undefined, []], comment);
    assert.match(message, advice);
  }
  assert.deepEqual(await brief("-- tenon: ignore create-index\nselect 1"), ["1 notice"]);
  assert.deepEqual(await brief("-- Tenon accepts this.\n-- Then: breaking up names\nselect '-- tenon: braking'"), []);
});

Deno.test("what the runner would refuse is an error", async () => {
  const mixed = "alter table shop.items add a int;\ncreate index concurrently on shop.items (a)";
  assert.deepEqual(await brief(mixed), ["2 error"]);
  assert.deepEqual(await brief(`-- tenon: no-transaction\n${mixed}`), []);
});

Deno.test("a migration is new unless the revision has it, also where its folder has moved", async () => {
  const migrations = { "0000_a": "create table shop.a (b int)", "0001_b": "create index on shop.a (b)" };
  await using root = await tempDir();
  const location = await migrationFolder(root.path, { ...migrations, "0002_c": "drop table shop.a" });
  const rulesAgainst = async (folder, files) => {
    await using old = await folderWith(
      Object.fromEntries(Object.entries(files).map(([tag, sql]) => [`${folder}/${tag}.sql`, sql])),
    );
    const findings = await checkMigrations(root.path, [{ name: "shop", migrations: location }], old.path);
    return findings.map(({ rule }) => rule);
  };
  const folder = basename(fileURLToPath(location));
  assert.deepEqual(await rulesAgainst(folder, {}), []);
  assert.deepEqual(await rulesAgainst(folder, { "0000_a": "select" }), ["create-index", "drop-table"]);
  assert.deepEqual(await rulesAgainst(folder, { ...migrations, "0002_c": "-- To fill in" }), ["drop-table"]);
  assert.deepEqual(await rulesAgainst("elsewhere", migrations), ["drop-table"]);
  assert.deepEqual(await rulesAgainst("elsewhere", { "0000_a": "create table other.a ()" }), []);
});
