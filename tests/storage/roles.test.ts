// The users that a managed PostgreSQL hands out, none of which is a superuser.
import { PGlite } from "@electric-sql/pglite";
import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { Logger } from "../../src/mediator/log.ts";
import { migrate, surveyMigrations } from "../../src/storage/migrations/migrator.ts";
import { migrationsOf } from "../../src/storage/open.ts";
import { PgliteDriver } from "../../src/storage/pglite-driver.ts";
import { enforceIsolation } from "../../src/storage/tenants/verify.ts";
import { count, Note, testOn } from "../messaging/rig.ts";
import { migrateDatabases, outcomeOf, until } from "../support/apps.ts";
import { freshPlace, ROOT } from "../support/places.ts";
import { alpha, alphaRows, beta } from "../support/probe.ts";
import { uniqueName } from "../support/servers.ts";

testOn(["PostgreSQL"], "one user migrates, and another runs with the grants in the manual", async (rig) => {
  const { sql, env } = rig.place;
  const [owner, runner] = [uniqueName(), uniqueName()];
  const urlOf = (user) => Object.assign(new URL(env.DATABASE_URL), { username: user, password: user }).href;
  const [, grants] = /```sql\n(.*?)```/s.exec(await Deno.readTextFile(`${ROOT}/docs/deployment.md`));
  await sql.unsafe(`
    create role ${owner} login password '${owner}';
    create role ${runner} login password '${runner}';
    ${grants.replaceAll("shop_owner", owner).replaceAll("shop_app", runner)}`);
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => sql.unsafe(`drop owned by ${owner} cascade; drop role ${owner}, ${runner}`));
  // Made for an owner who may not create schemas.
  for (const schema of ["tenon", "alpha", "beta"]) await sql.unsafe(`create schema ${schema} authorization ${owner}`);
  await migrateDatabases({ modules: [alpha({ tables: true }), beta({ tables: true })] }, {
    DATABASE_URL: urlOf(owner),
  });

  const notes = consumer("notes", [onEvent(Note, ({ text }, context) => count(context, text))]);
  const app = await rig.start([notes], { env: { DATABASE_URL: urlOf(runner) } });
  cleanup.defer(app.stop);
  const write = async ({ db, emit }) => {
    assert.deepEqual(await db.select().from(alphaRows), []);
    await db.insert(alphaRows).values({ text: "mine" });
    emit(Note, { text: "seen" });
  };
  for (const tenant of ["acme", "default"]) {
    assert.equal(outcomeOf(await app.command(write, { tenant, idempotencyKey: "key" })), "OK");
  }
  await until(async () => await app.counted("seen") === 2);
});

// Since version 16, whoever creates a role is a member of it, and yet may not act as it.
Deno.test("an owner with BYPASSRLS and CREATEROLE can act as the role that it makes, on PostgreSQL 19", async () => {
  await using place = await freshPlace("pglite");
  await using database = await PGlite.create(`${place.env.TENON_DATA_DIR}/pglite`);
  await database.exec(`
    create role owner bypassrls createrole;
    grant create on database postgres to owner;
    set session authorization owner;
    alter default privileges revoke execute on routines from public`);
  const driver = await PgliteDriver.over(database, "PGlite");
  const patience = { log: new Logger(() => {}, "silent"), waitMs: 0 };
  const { pending } = await surveyMigrations(driver, await migrationsOf([alpha({ tables: true })]));
  await migrate(driver, pending, patience);
  await enforceIsolation(driver, ["tenon", "alpha"], patience);
  const sql = "insert into alpha.rows (text) values ('x') returning tenant, current_user";
  assert.deepEqual(await driver.write({ sql, params: [] }), [{ tenant: "default", current_user: "tenon_app" }]);
});
