import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { outcomeOf } from "../../support/apps.ts";
import { alphaRows } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

testOnBothDatabases("writes that a handler does not await", async (database, t) => {
  await using app = await startScripted({ database });
  const insert = (db, text) => db.insert(alphaRows).values({ text });
  /** The outcome of a command, the rows that it has left, and its warnings. */
  async function run(body) {
    await app.write(({ db }) => db.delete(alphaRows));
    app.logs.length = 0;
    const outcome = outcomeOf(await app.command(body));
    const warnings = app.logs.filter(({ level }) => level === "warn").map(({ statements, message }) =>
      statements ?? message
    );
    return [outcome, await app.texts(), warnings];
  }

  await t.step("are reported if they were never run", async () => {
    const forgetful = ({ db }) => {
      insert(db, "a");
      db.update(alphaRows).set({ number: 1 });
      db.delete(alphaRows);
      db.execute(sql`\n INSERT into alpha.rows (text) values ('b')`);
    };
    assert.deepEqual(await run(forgetful), ["OK", [], [[
      "insert into rows",
      "update rows",
      "delete from rows",
      "insert in raw SQL",
    ]]]);
  });

  await t.step("are not those that run as a part of another statement, or together", async () => {
    const careful = async ({ db }) => {
      const added = db.$with("added").as(insert(db, "a").returning());
      await db.with(added).select().from(added);
      await Promise.all([db.execute(insert(db, "b")), insert(db, "c"), db.savepoint((db) => insert(db, "d"))]);
      db.select().from(alphaRows);
    };
    assert.deepEqual(await run(careful), ["OK", [..."abcd"], []]);
  });

  await t.step("commit if each is whole, with a warning", async () => {
    const [outcome, texts, warnings] = await run(({ db }) => [..."ab"].forEach(async (text) => await insert(db, text)));
    assert.deepEqual([outcome, texts], ["OK", ["a", "b"]]);
    assert.match(warnings.join(), /returned while a write was running/);
  });

  const FIRST_HALVES = {
    "a write": (db, text) => insert(db, text),
    "a read": (db) => db.select().from(alphaRows),
    "a savepoint": (db, text) => db.savepoint((db) => insert(db, text)),
    "a write and a pause": async (db, text) => (await insert(db, text), await sleep(20)),
  };
  for (const [name, first] of Object.entries(FIRST_HALVES)) {
    await t.step(`fail the command if one follows ${name} after the handler has returned`, async () => {
      const body = ({ db }) =>
        [..."ab"].forEach(async (text) => {
          await first(db, text);
          await insert(db, `${text}2`);
        });
      assert.deepEqual((await run(body)).slice(0, 2), ["INTERNAL", []]);
      assert.match(app.lastError(), /in place of forEach/);
    });
  }
});
