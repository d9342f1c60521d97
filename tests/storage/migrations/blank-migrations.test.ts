import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { defineModule } from "../../../src/mod.ts";
import { toMigration } from "../../../src/storage/migrations/files.ts";
import { createSchema, record } from "../../../src/storage/migrations/ledger.ts";
import { migrate, surveyMigrations } from "../../../src/storage/migrations/migrator.ts";
import { migrationsOf } from "../../../src/host/composition/framework-schema.ts";
import { openMemoryDatabase } from "../../../src/storage/drivers/pglite/memory-database.ts";
import { testApp } from "../../../src/testing/mod.ts";
import { folderWith } from "../../cli/tenon.ts";

Deno.test("a module whose only migration has no statement starts", async () => {
  await using folder = await folderWith({ "0_a.sql": "", "meta/_journal.json": '{"entries":[{"tag":"0_a"}]}' });
  await using app = await testApp(defineModule({ name: "a", migrations: pathToFileURL(folder.path), handlers: [] }));
  assert.deepEqual(app.logs.filter(({ migration }) => migration === "0_a"), []);
});

Deno.test("a migration with no statement", async (t) => {
  const driver = await openMemoryDatabase();
  await using _closing = { [Symbol.asyncDispose]: () => driver.close() };
  const setOf = async (schema, texts) => ({
    schema,
    migrations: await Promise.all(texts.map((text, index) => toMigration(`m${index}`, text))),
  });
  const survey = async (schema, ...texts) =>
    await surveyMigrations(driver, [...await migrationsOf([]), await setOf(schema, texts)]);
  /** Gives the tags that it applied. */
  const run = async (schema, ...texts) => {
    const { pending } = await survey(schema, ...texts);
    await migrate(driver, pending, { log: new Logger(() => {}, "info"), waitMs: 1000 });
    return pending.filter(({ set }) => set.schema === schema).map(({ migration }) => migration.tag);
  };

  await t.step("is not pending, holds no later one up, and runs once it is filled in", async () => {
    const later = "create table a.later ()";
    for (const blank of ["", "\uFEFF\r\n", "-- to do", "/* a; b */ ;\n--> statement-breakpoint\n"]) {
      assert.deepEqual(await run("a", blank), []);
    }
    assert.deepEqual(await run("a", "-- to do", later), ["m1"]);
    assert.deepEqual(await run("a", "create table a.filled ()", later), ["m0"]);
    assert.deepEqual((await survey("a", "-- to do", later)).newer, ["a/m0"], "the release before still starts");
  });

  await t.step("that 0.1.0 has recorded opens, and runs once when it is filled in", async () => {
    const placeholder = "-- No table has changed. Write this migration's SQL here, before the next start.\n";
    for (
      const [schema, blank, kept] of [["b", placeholder, ""], ["c", "", ""], ["d", "-- Mine\n", "-- Mine\n-- More\n"]]
    ) {
      const set = await setOf(schema, [blank]);
      await driver.administer(async (query) => {
        await createSchema(query, set);
        await record(query, set, set.migrations[0]);
      });
      assert.deepEqual(await survey(schema, blank), { pending: [], newer: [] });
      const filled = `${kept}create table ${schema}.filled ();`;
      assert.deepEqual(await run(schema, filled), ["m0"]);
      await driver.administer((query) => query(`select from ${schema}.filled`));
      assert.deepEqual(await run(schema, filled), []);
      await assert.rejects(survey(schema, `${filled} select 1`), /was edited after it ran/);
    }
  });
});
