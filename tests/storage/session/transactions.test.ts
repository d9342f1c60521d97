import { fail } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { formatJson, formatReadable } from "../../../src/mediator/observe/log-format.ts";
import { outcomeOf, until, valueOf } from "../../support/apps.ts";
import { Alpha, alphaRows, Beta, betaRows } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const NO = fail("FAILED_PRECONDITION", "NO", "No");
const insert = (db, text) => db.insert(alphaRows).values({ text });

testOnBothDatabases("transactions", async (database, t) => {
  await using app = await startScripted({ database, env: { DATABASE_POOL_SIZE: "2" } });
  const { script, command } = app;
  const step = (name, body) =>
    t.step(name, async () => {
      await app.write(({ db }) => db.delete(alphaRows));
      app.logs.length = 0;
      await body();
    });

  await step("of two callers who insert one unique value, one gets ALREADY_EXISTS", async () => {
    const results = await Promise.all([1, 2].map(() => command(({ db }) => insert(db, "same"))));
    assert.deepEqual(results.map(outcomeOf).sort(), ["ALREADY_EXISTS", "OK"]);
  });

  await step("50 callers query another module inside their transactions, and all finish", async () => {
    const look = script(({ db }) => db.select().from(betaRows));
    const results = await Promise.all(Array.from({ length: 50 }, (_, index) =>
      command(async ({ db, call }) => {
        await insert(db, `row ${index}`);
        return await call(Beta.look, look);
      }, { timeout: "20s" })));
    assert.deepEqual(new Set(results.map(outcomeOf)), new Set(["OK"]));
    assert.equal((await app.texts()).length, 50);
  });

  await step("a failed query of another module does not harm the caller's transaction", async () => {
    await app.write(async ({ db, call }) => {
      await insert(db, "before");
      assert.equal(outcomeOf(await call(Beta.look, script(({ db }) => db.execute(sql`select 1 / 0`)))), "INTERNAL");
      await insert(db, "after");
    });
    assert.deepEqual(await app.texts(), ["after", "before"]);
  });

  await step("another request does not see uncommitted rows", async () => {
    let reading;
    await command(async ({ db }) => {
      await insert(db, "uncommitted");
      const started = Promise.withResolvers();
      reading = app.read(({ db }) => (started.resolve(), db.select().from(alphaRows).execute()));
      await started.promise;
      await db.execute(sql`select pg_sleep(0.02)`);
      return NO;
    });
    assert.deepEqual(await reading, []);
  });

  await step("a nested command that fails undoes only its own work", async () => {
    await app.write(async ({ db, call }) => {
      await insert(db, "outer");
      await call(Alpha.write, script(async ({ db }) => (await insert(db, "refused"), NO)));
      assert.equal(outcomeOf(await call(Alpha.write, script(({ db }) => insert(db, "outer")))), "ALREADY_EXISTS");
      valueOf(await call(Alpha.write, script(({ db }) => insert(db, "inner"))));
    });
    assert.deepEqual(await app.texts(), ["inner", "outer"]);
  });

  await step("a nested command is undone with the command around it", async () => {
    const result = await command(async ({ call }) => {
      valueOf(await call(Alpha.write, script(({ db }) => insert(db, "inner"))));
      return NO;
    });
    assert.deepEqual([result, await app.texts()], [NO, []]);
  });

  await step("nested commands in parallel keep their work apart", async () => {
    await app.write(({ call }) =>
      Promise.all([0, 1, 2, 3].map((index) =>
        call(
          Alpha.write,
          script(async ({ db }) => {
            await insert(db, `${index}a`);
            await insert(db, `${index}b`);
            if (index % 2) return NO;
          }),
        )
      ))
    );
    assert.deepEqual(await app.texts(), ["0a", "0b", "2a", "2b"]);
  });

  await step("a savepoint that throws is undone, at any depth, and the command goes on", async () => {
    await app.write(({ db }) =>
      db.savepoint(async (db) => {
        await insert(db, "kept");
        await assert.rejects(db.savepoint(async (db) => (await insert(db, "undone"), await insert(db, "kept"))));
        await insert(db, "later");
      })
    );
    assert.deepEqual(await app.texts(), ["kept", "later"]);
  });

  await step("a nested query sees the command's writes", async () => {
    let seen;
    await app.write(async ({ db, call }) => {
      await insert(db, "mine");
      valueOf(await call(Alpha.read, script(async ({ db }) => void (seen = await db.$count(alphaRows)))));
      await insert(db, "still writable");
    });
    assert.equal(seen, 1);
  });

  const writes = {
    "an insert": ({ db }) => insert(db, "sneaked"),
    "raw SQL": ({ db }) => db.execute(sql`insert into alpha.rows (text) values ('sneaked')`),
    "a common table expression": ({ db }) =>
      db.with(db.$with("added").as(insert(db, "sneaked").returning())).select().from(sql`added`),
  };
  for (const [name, write] of Object.entries(writes)) {
    await step(`a query cannot write with ${name}, alone or called by a command`, async () => {
      const outcomes = [outcomeOf(await app.query(write)), outcomeOf(await app.query(write, { tenant: "acme" }))];
      assert.match(app.lastError(), /Only (commands|a command's handler) may write/);
      await app.write(async ({ db, call }) => {
        await insert(db, "mine");
        for (const method of [Alpha.read, Beta.look]) outcomes.push(outcomeOf(await call(method, script(write))));
      });
      assert.deepEqual(outcomes, Array(4).fill("INTERNAL"));
      assert.deepEqual(await app.texts(), ["mine"]);
    });
  }

  await step("a command to another module is refused inside a transaction, and allowed before it", async () => {
    const change = script(({ db }) => db.insert(betaRows).values({ text: crypto.randomUUID() }));
    const result = await command(async ({ db, call }) => {
      valueOf(await call(Beta.change, change));
      await insert(db, "opens");
      await call(Beta.change, change);
    });
    assert.equal(outcomeOf(result), "INTERNAL");
    assert.match(app.lastError(), /inside an open transaction.*Emit an event/);
    assert.deepEqual([await app.texts(), await app.read(({ db }) => db.$count(betaRows))], [[], 1]);
  });

  await step("a command that swallows an SQL error cannot commit", async () => {
    const result = await command(async ({ db }) => {
      await insert(db, "first");
      await insert(db, "first").catch(() => {});
      await insert(db, "second").catch(() => {});
    });
    assert.deepEqual([outcomeOf(result), await app.texts()], ["ALREADY_EXISTS", []]);
  });

  await step("a db that outlives its command cannot write", async () => {
    const { db } = await app.write(({ db }) => ({ db }));
    await assert.rejects(async () => await insert(db, "late"), /has ended/);
    await assert.rejects(async () => await db.execute(sql`insert into alpha.rows (text) values ('late')`));
    assert.deepEqual(await app.texts(), []);
  });

  await step("a command that times out has rolled back and cannot write later", async () => {
    let late;
    const resume = Promise.withResolvers();
    const result = await command(async ({ db }) => {
      await insert(db, "early");
      await resume.promise;
      late = await insert(db, "late").then(() => "written", () => "refused");
    }, { timeout: "400ms" });
    assert.equal(outcomeOf(result), "DEADLINE_EXCEEDED");
    await app.write(({ db }) => insert(db, "next"));
    resume.resolve();
    assert.equal(await until(() => late), "refused");
    assert.deepEqual(await app.texts(), ["next"]);
  });

  await step("a command whose last statement outlasts its deadline does not commit", async () => {
    const result = await command(async ({ db }) => {
      await insert(db, "early");
      await db.execute(sql`select pg_sleep(0.2)`);
    }, { timeout: "100ms" });
    assert.deepEqual([outcomeOf(result), await app.texts()], ["DEADLINE_EXCEEDED", []]);
  });

  await step("callers that give up waiting for a connection leave it usable, and log no error", async () => {
    const [holding, done] = [Promise.withResolvers(), Promise.withResolvers()];
    const holder = app.write(async ({ db }) => (await insert(db, "holder"), holding.resolve(), await done.promise));
    await holding.promise;
    const waiters = await Promise.all([1, 2, 3].map(() => command(({ db }) => insert(db, "x"), { timeout: "30ms" })));
    done.resolve();
    await holder;
    await app.write(({ db }) => insert(db, "next"));
    assert.deepEqual(waiters.map(outcomeOf), Array(3).fill("DEADLINE_EXCEEDED"));
    assert.deepEqual(await app.texts(), ["holder", "next"]);
    assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
  });

  await step("text with a NUL and a number out of range are the caller's mistakes", async () => {
    const text = await command(({ db }) => insert(db, "a\0b"));
    const number = await command(({ db }) => db.insert(alphaRows).values({ text: "big", number: 2 ** 40 }));
    assert.deepEqual([text.failure.reason, number.failure.reason], ["TEXT_NOT_STORABLE", "NUMBER_OUT_OF_RANGE"]);
  });

  await step("SQL parameters reach neither the log nor the caller", async () => {
    const secret = "hunter2";
    const statements = [
      sql`select ${secret}::text from nowhere`,
      sql`select ${secret}::text::integer`,
      sql`select ${`a"\n${secret}`}::text::uuid`,
      sql`select ${secret}::timestamptz`,
      sql`select ${`{1,${secret}}`}::text::integer[]`,
      sql`select ${secret}::text::regclass`,
      sql`select ${{ secret }}::bytea, 1 / 0`,
      sql`insert into alpha.rows (text, number) values (${secret}, null)`,
    ];
    for (const statement of statements) {
      for (const run of [app.command, app.query]) {
        app.logs.length = 0;
        const result = await run(({ db }) => db.execute(statement));
        const written = app.logs.flatMap((record) => [formatJson(record), formatReadable(record)]).join("\n");
        assert.equal(outcomeOf(result), "INTERNAL", written);
        assert.match(written, /in: (select|insert)/);
        assert.doesNotMatch(written + JSON.stringify(result), /hunter2/);
      }
    }
  });
});
