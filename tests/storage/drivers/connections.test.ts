import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { outcomeOf, until } from "../../support/apps.ts";
import { freshPlace } from "../../support/places.ts";
import { alphaRows } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testWith } from "../../support/servers.ts";
import { tcpProxy } from "../../support/tcp-proxy.ts";

testWith(["DATABASE_URL"], "PostgreSQL connections", async (t) => {
  await using place = await freshPlace("postgres");
  await using proxy = await tcpProxy(place.env.DATABASE_URL, 5432);
  await using app = await startScripted({ place, env: { DATABASE_URL: proxy.url, DATABASE_POOL_SIZE: "4" } });
  const sessions = () =>
    place
      .sql`select state, query from pg_stat_activity where datname = current_database() and application_name = 'tenon'`;
  const sleeping = async () =>
    (await sessions()).some(({ state, query }) => state === "active" && /pg_sleep/.test(query));
  const insert = (text) => ({ db }) => db.insert(alphaRows).values({ text });

  /** Two transactions can be open at once, none is left open, and no row was kept. */
  async function assertPoolIsWhole() {
    await until(async () => outcomeOf(await app.command(({ db }) => db.execute(sql`select 1`))) === "OK");
    let open = 0;
    const hold = async ({ db }) => {
      await db.execute(sql`select 1`);
      open++;
      await until(() => open === 2, "two open transactions", 10_000);
    };
    await Promise.all([app.write(hold), app.write(hold)]);
    await until(async () => (await sessions()).every(({ state }) => state === "idle"));
    assert.ok((await sessions()).length <= 4);
    assert.deepEqual(await app.texts(), []);
  }

  await t.step("a command that times out has its statement cancelled and its work undone", async () => {
    for (let round = 0; round < 2; round++) {
      const running = app.command(async (context) => {
        await insert("early")(context);
        await context.db.execute(sql`select pg_sleep(60)`);
      }, { timeout: "700ms" });
      await until(sleeping);
      assert.equal(outcomeOf(await running), "DEADLINE_EXCEEDED");
      await until(async () => !await sleeping(), "the statement to be cancelled", 10_000);
    }
    await assertPoolIsWhole();
  });

  for (const tenant of ["default", "acme"]) {
    await t.step(`a query of tenant ${tenant} whose caller leaves has its statement cancelled`, async () => {
      const leaving = new AbortController();
      const running = app.query(({ db }) => db.execute(sql`select pg_sleep(60)`), { tenant, signal: leaving.signal });
      await until(sleeping);
      const bystanders = Promise.all(Array.from({ length: 8 }, () => app.texts()));
      leaving.abort();
      assert.equal(outcomeOf(await running), "CANCELLED");
      await until(async () => !await sleeping(), "the statement to be cancelled", 10_000);
      assert.deepEqual((await bystanders).flat(), []);
    });
  }

  await t.step("the server's statement_timeout gives DEADLINE_EXCEEDED", async () => {
    for (let round = 0; round < 3; round++) {
      const { failure } = await app.command(async ({ db }) => {
        await db.execute(sql`set local statement_timeout = 20`);
        await db.execute(sql`select pg_sleep(60)`);
      });
      assert.equal(failure.reason, "STATEMENT_TIMEOUT");
    }
    await assertPoolIsWhole();
  });

  await t.step("a BEGIN that fails gives UNAVAILABLE and costs no connection", async () => {
    proxy.cutOn(/begin/);
    for (let round = 0; round < 3; round++) assert.equal(outcomeOf(await app.command(insert("x"))), "UNAVAILABLE");
    proxy.up();
    await assertPoolIsWhole();
  });

  await t.step("a connection lost between two statements fails the whole command", async () => {
    const result = await app.command(async (context) => {
      await insert("first")(context);
      proxy.down();
      proxy.up();
      await until(async () => (await sessions()).length === 0);
      await insert("second")(context);
    });
    assert.equal(outcomeOf(result), "UNAVAILABLE");
    await assertPoolIsWhole();
  });

  await t.step("a connection lost at COMMIT says that the outcome is unknown", async () => {
    proxy.cutOn(/commit\b/);
    assert.equal((await app.command(insert("x"))).failure.reason, "OUTCOME_UNKNOWN");
    proxy.up();
    await assertPoolIsWhole();
  });

  await t.step("while the database is down the application is live and not ready, and then recovers", async () => {
    const status = async (kind) => (await app.fetch(new Request(`http://localhost/health/${kind}`))).status;
    proxy.down();
    assert.deepEqual([await status("live"), await status("ready")], [200, 503]);
    proxy.up();
    await until(async () => await status("ready") === 200);
    await assertPoolIsWhole();
  });
});
