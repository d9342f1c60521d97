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

  const lateLines = () => app.logs.filter(({ message }) => /^A write came after.*Await it/.test(message));
  const LATE = [
    ["insert into alpha.rows", (db) => insert(db, "late")],
    ["update alpha.rows", (db) => db.update(alphaRows).set({ text: "late" })],
    ["DELETE FROM alpha.rows", (db) => db.execute(sql`DELETE FROM alpha.rows`)],
    ["delete from alpha.rows", (db) => db.execute(sql`with gone as (delete from alpha.rows returning 1) select 1`)],
    ["savepoint", (db) => db.savepoint((db) => insert(db, "late"))],
  ];
  for (const [expected, write] of LATE) {
    await t.step(`are logged once if they come after a success: ${expected}`, async () => {
      let kept;
      await run(async (context) => void await insert((kept = context).db, "a"));
      await kept.db.select().from(alphaRows);
      assert.deepEqual(lateLines(), []);
      for (const _ of [1, 2]) await assert.rejects(async () => await write(kept.db));
      assert.deepEqual(
        lateLines().map(({ level, operation, requestId, statement }) => [level, operation, requestId, statement]),
        [["error", "alpha.Write", kept.requestId, expected]],
      );
      assert.deepEqual(await app.texts(), ["a"]);
    });
  }

  await t.step("are logged if they come after their savepoint", async () => {
    await run(async ({ db }) => {
      const inner = await db.savepoint((db) => Promise.resolve(db));
      await assert.rejects(async () => await insert(inner, "late"));
    });
    assert.equal(lateLines().length, 1);
  });

  await t.step("are not logged as late after a cancellation or a failure", async () => {
    const controller = new AbortController();
    const never = new Promise(() => {});
    const endings = [
      ["CANCELLED", () => (controller.abort(), never), { signal: controller.signal }],
      ["INTERNAL", () => Promise.reject(new Error("broken"))],
    ];
    for (const [code, end, options] of endings) {
      app.logs.length = 0;
      let kept;
      const result = await app.command(async ({ db }) => (await insert(kept = db, "a"), await end()), options);
      assert.equal(result.failure.code, code);
      await assert.rejects(async () => await insert(kept, "late"));
      assert.deepEqual(lateLines(), []);
    }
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
