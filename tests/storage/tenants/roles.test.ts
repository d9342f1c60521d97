// The users that a managed PostgreSQL hands out, none of which is a superuser.
import { PGlite } from "@electric-sql/pglite";
import { consumer, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { Logger } from "../../../src/mediator/observe/log.ts";
import { migrate, surveyMigrations } from "../../../src/storage/migrations/migrator.ts";
import { migrationsOf } from "../../../src/host/composition/framework-schema.ts";
import { PgliteDriver } from "../../../src/storage/drivers/pglite/driver.ts";
import { enforceIsolation } from "../../../src/storage/tenants/verify.ts";
import { count, Note, openRig } from "../../messaging/rig.ts";
import { migrateDatabases, outcomeOf, until } from "../../support/apps.ts";
import { envFor, freshUser } from "../../support/migrating.ts";
import { freshPlace, ROOT } from "../../support/places.ts";
import { alpha, alphaRows, beta } from "../../support/probe.ts";
import { relay } from "../../support/relay.ts";
import { startScripted } from "../../support/scripts.ts";
import { testWith, uniqueName } from "../../support/servers.ts";

testWith(["DATABASE_URL"], "one user migrates, and another runs with the grants in the manual", async () => {
  await using rig = await openRig({ database: "postgres", empty: true });
  const { sql } = rig.place;
  const [owner, runner] = [uniqueName(), uniqueName()];
  const [, grants] = /```sql\n(.*?)```/s.exec(await Deno.readTextFile(`${ROOT}/docs/operations/postgresql.md`));
  await sql.unsafe(`
    create role ${owner} login password '${owner}';
    create role ${runner} login password '${runner}';
    ${grants.replaceAll("shop_owner", owner).replaceAll("shop_app", runner)}`);
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => sql.unsafe(`drop owned by ${owner} cascade; drop role ${owner}, ${runner}`));
  // Made for an owner who may not create schemas.
  for (const schema of ["tenon", "alpha", "beta"]) await sql.unsafe(`create schema ${schema} authorization ${owner}`);
  await migrateDatabases({ modules: [alpha({ tables: true }), beta({ tables: true })] }, envFor(rig.place, owner));

  const notes = consumer("notes", [onEvent(Note, ({ text }, context) => count(context, text))]);
  const app = await rig.start([notes], { env: envFor(rig.place, runner) });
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
  assert.deepEqual(await insertAsStandIn(database), { tenant: "default", current_user: "tenon_app" });
});

async function insertAsStandIn(database) {
  const driver = await PgliteDriver.over(database, "PGlite");
  const patience = { log: new Logger(() => {}, "silent"), waitMs: 0 };
  const { pending } = await surveyMigrations(driver, await migrationsOf([alpha({ tables: true })]));
  await migrate(driver, pending, patience);
  await enforceIsolation(driver, ["tenon", "alpha"], patience);
  const sql = "insert into alpha.rows (text) values ('x') returning tenant, current_user";
  return (await driver.write({ sql, params: [] }))[0];
}

testWith(["DATABASE_URL"], "two users with BYPASSRLS on one server each keep their tenants apart", async () => {
  // A superuser's start makes tenon_app, as another user of the server would have.
  await using _first = await startScripted({ database: "postgres" });
  await using places = new AsyncDisposableStack();
  for (let count = 0; count < 2; count++) {
    const place = places.use(await freshPlace("postgres", { pooled: false }));
    const { name, env } = places.use(await freshUser(place, "bypassrls createrole"));
    const own = `tenon_app_${name}`;
    places.defer(async () => {
      const drop = (await place.sql`select from pg_roles where rolname = ${own}`).length > 0;
      if (drop) await place.sql.unsafe(`drop owned by ${own}; drop role ${own}`);
    });
    let sent = "";
    using door = await relay(env.DATABASE_URL, 5432, { up: (bytes) => (sent += bytes, bytes) });
    await using app = await startScripted({ place, env: { DATABASE_URL: door.url } });
    await app.write(({ db }) => db.insert(alphaRows).values({ text: "secret" }), { tenant: "acme" });
    assert.deepEqual([await app.texts(), await app.texts({ tenant: "acme" })], [[], ["secret"]]);
    // That crashes some of Supabase's servers.
    assert.doesNotMatch(sent, /\b(to|from) (current_user|current_role|session_user)\b/i);
    assert.match(sent, new RegExp(`grant "tenon_app" to "${name}"`));
  }
});

Deno.test("a user who cannot be given tenon_app gets a role of its own, on PostgreSQL 19", async () => {
  await using place = await freshPlace("pglite");
  await using database = await PGlite.create(`${place.env.TENON_DATA_DIR}/pglite`);
  await database.exec(`
    create role tenon_app;
    create role "Second One" bypassrls createrole;
    grant create on database postgres to "Second One";
    set session authorization "Second One"`);
  assert.equal((await insertAsStandIn(database)).current_user, "tenon_app_Second One");
});
