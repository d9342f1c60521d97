import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { outcomeOf, valueOf } from "../../support/apps.ts";
import { freshUser } from "../../support/migrating.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { freshPlace } from "../../support/places.ts";
import { Alpha, alphaRows, Beta } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases, testWith } from "../../support/servers.ts";

const FIRST = {
  "0000_rows": `
    create table alpha.rows (
      tenant text not null default tenon.current_tenant(), text text not null, number integer not null default 0,
      primary key (tenant, text));
    create view alpha.everything as select * from alpha.rows;
    create table alpha.notes (tenant text not null default tenon.current_tenant(), id serial primary key,
      parent integer references alpha.notes deferrable initially deferred);`,
};
const TENANTS = ["default", "acme", "globex"];
const acme = { tenant: "acme" };

async function isolation(t, place, env) {
  const startWith = async (migrations) =>
    startScripted({ place, env }, { migrations: await migrationFolder(place.env.TENON_DATA_DIR, migrations) });
  const numbers = (app) =>
    Promise.all(TENANTS.map(async (tenant) => {
      const rows = await app.read(({ db }) => db.select().from(alphaRows), { tenant });
      return rows.map(({ number }) => number).join();
    }));
  await using app = await startWith(FIRST);
  const seed = ({ db, tenant }) => db.insert(alphaRows).values({ text: tenant }).onConflictDoNothing();
  for (const tenant of TENANTS) await app.write(seed, { tenant });

  await t.step("selects, raw SQL and views show one tenant's rows, also when tenants take turns", async () => {
    const statements = [sql`select text from alpha.rows`, sql`select text from alpha.everything`];
    await Promise.all([...TENANTS, ...TENANTS, ...TENANTS].map(async (tenant) => {
      assert.deepEqual(await app.texts({ tenant }), [tenant]);
      for (const run of [app.read, app.write]) {
        for (const statement of statements) {
          assert.deepEqual([...await run(({ db }) => db.execute(statement), { tenant })], [{ text: tenant }]);
        }
      }
    }));
  });

  await t.step("a nested call and a savepoint keep the tenant", async () => {
    const seen = [];
    const look = async ({ db }) => void seen.push((await db.execute(sql`select tenon.current_tenant() as is`))[0].is);
    await app.write(async ({ db, call }) => {
      await db.savepoint((db) => look({ db }));
      for (const method of [Beta.look, Alpha.read, Alpha.write]) valueOf(await call(method, app.script(look)));
      await look({ db });
    }, acme);
    assert.deepEqual(seen, Array(5).fill("acme"));
  });

  await t.step("an update or a delete without a filter touches one tenant's rows", async () => {
    await app.write(({ db }) => db.update(alphaRows).set({ number: 1 }), acme);
    await app.write(({ db }) => db.execute(sql`update alpha.everything set number = number + 1`), acme);
    assert.deepEqual(await numbers(app), ["0", "2", "0"]);
    await app.write(({ db }) => db.delete(alphaRows), acme);
    assert.deepEqual(await numbers(app), ["0", "", "0"]);
    await app.write(seed, acme);
  });

  await t.step("a row cannot be made for, moved to or taken from another tenant", async () => {
    const attempts = [
      (db) => db.insert(alphaRows).values({ tenant: "globex", text: "forged" }),
      (db) => db.update(alphaRows).set({ tenant: "globex" }),
      (db) =>
        db.insert(alphaRows).values({ tenant: "globex", text: "globex" })
          .onConflictDoUpdate({ target: [alphaRows.tenant, alphaRows.text], set: { number: 9 } }),
      (db) => db.execute(sql`truncate alpha.rows`),
    ];
    for (const attempt of attempts) {
      assert.equal(outcomeOf(await app.command(({ db }) => attempt(db), acme)), "INTERNAL", String(attempt));
      assert.match(app.lastError(), /row-level security|permission denied/);
    }
    assert.deepEqual(await numbers(app), ["0", "0", "0"]);
  });

  await t.step("a serial column works", async () => {
    const rows = await app.write(({ db }) => db.execute(sql`insert into alpha.notes default values returning *`), acme);
    assert.deepEqual([...rows], [{ tenant: "acme", id: 1, parent: null }]);
  });

  await t.step("a data migration sees every tenant's rows, and they are apart again after it", async () => {
    await app.stop();
    await using migrated = await startWith({
      ...FIRST,
      "0001_direct": "update alpha.rows set number = number + 1",
      "0002_through_a_view": "update alpha.everything set number = number + 10",
      "0003_deferred_check": "update alpha.notes set parent = id",
      "0004_truncate": "truncate alpha.notes",
      "0005_column_type": "alter table alpha.notes alter column tenant type varchar(63)",
    });
    assert.deepEqual(await numbers(migrated), ["11", "11", "11"]);
    await migrated.write(({ db }) => db.execute(sql`insert into alpha.notes default values`), acme);
    assert.equal((await migrated.read(({ db }) => db.execute(sql`select from alpha.notes`))).length, 0);
  });
}

testOnBothDatabases("tenants are apart for a superuser", async (database, t) => {
  await using place = await freshPlace(database);
  await isolation(t, place);
});

testWith(["DATABASE_URL"], "tenants are apart for a plain owner, on PostgreSQL", async (t) => {
  await using place = await freshPlace("postgres");
  await using owner = await freshUser(place);
  await isolation(t, place, owner.env);
});
