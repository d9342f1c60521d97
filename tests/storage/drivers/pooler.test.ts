// What is special to PgBouncer. With TENON_TEST_POOLER, the other tests run through it too.
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import postgres from "postgres";
import { migrateDatabases, outcomeOf, until } from "../../support/apps.ts";
import { certificate, hasOpenssl } from "../../support/certificates.ts";
import { GATE } from "../../support/migrating.ts";
import { startPgBouncer, testWithPgBouncer } from "../../support/pgbouncer.ts";
import { freshPlace, tempDir } from "../../support/places.ts";
import { alpha, alphaRows, beta } from "../../support/probe.ts";
import { startScripted } from "../../support/scripts.ts";
import { freshDatabase } from "../../support/servers.ts";

const SESSION = sql`
  select current_user as user, current_setting('transaction_isolation') as isolation, current_setting('timezone') as zone,
         current_setting('transaction_read_only') as "readOnly", current_setting('statement_timeout') as timeout,
         current_setting('work_mem') as memory, (select array_agg(text) from alpha.rows) as texts`;
const readiness = async (app) => (await app.fetch(new Request("http://localhost/health/ready"))).status;

const POOLERS = {
  "refuses start-up settings": {},
  "drops start-up settings": { ignore_startup_parameters: "extra_float_digits,options" },
};
for (const [name, settings] of Object.entries(POOLERS)) {
  testWithPgBouncer(`behind a PgBouncer that ${name}`, async (t) => {
    await using place = await freshPlace("postgres", { pooled: false });
    const direct = place.env.DATABASE_URL;
    await using pooler = await startPgBouncer(direct, { ...settings, default_pool_size: 1 });
    const env = {
      DATABASE_URL: `${pooler.url}?statement_timeout=20s&options=-c%20work_mem%3D5MB`,
      DATABASE_DIRECT_URL: direct,
    };
    await using app = await startScripted({ place, env });
    const tenants = ["default", "acme", "globex"];
    for (const tenant of tenants) {
      await app.write(({ db }) => db.insert(alphaRows).values({ text: tenant }), { tenant });
    }
    await using neighbor = postgres(pooler.url, { max: 1, prepare: false });

    await t.step("Tenon leaves nothing in the session that it shares", async () => {
      const [left] = await neighbor`
        select current_user = session_user as own, coalesce(current_setting('tenon.tenant', true), '') as tenant,
               current_setting('statement_timeout') as timeout, (select count(*)::int from pg_prepared_statements) as named`;
      assert.deepEqual(left, { own: true, tenant: "", timeout: "0", named: 0 });
    });

    await t.step("and what another client leaves there changes nothing, for any tenant", async () => {
      await neighbor.unsafe(`
        set tenon.tenant = acme; set tenon.migrating = on; set row_security = off; set timezone = 'Asia/Tokyo';
        set default_transaction_isolation = serializable`);
      await Promise.all(
        [...tenants, ...tenants].flatMap((tenant) =>
          [[app.read, "on"], [app.write, "off"]].map(async ([run, readOnly]) =>
            assert.deepEqual(await run(({ db }) => db.execute(SESSION), { tenant }), [
              {
                user: "tenon_app",
                isolation: "read committed",
                zone: "UTC",
                readOnly,
                timeout: "20s",
                memory: "5MB",
                texts: [tenant],
              },
            ])
          )
        ),
      );
    });

    await t.step("an instance is ready while the pooler's connections are all busy", async () => {
      await place.sql`select pg_advisory_lock(7)`;
      const busy = app.read(({ db }) => db.execute(sql.raw(GATE)));
      await until(async () =>
        (await place.sql`select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`)
          .length
      );
      assert.deepEqual([await readiness(app), await readiness(app)], [200, 200]);
      await place.sql`select pg_advisory_unlock(7)`;
      await busy;
    });

    await t.step("and not while the pooler is down, though the server answers", async () => {
      await pooler.stop();
      assert.equal(await readiness(app), 503);
      await pooler.restart();
      await until(async () => await readiness(app) === 200);
      await until(async () => outcomeOf(await app.query(({ db }) => db.execute(SESSION))) === "OK");
    });
  });
}

testWithPgBouncer("the way past a pooler", async (t) => {
  await using place = await freshPlace("postgres", { pooled: false });
  const direct = place.env.DATABASE_URL;
  await using pooler = await startPgBouncer(direct, { query_wait_timeout: 0.2, default_pool_size: 2 });
  await using sessions = await startPgBouncer(direct, { pool_mode: "session" });
  await using other = await freshDatabase();
  const start = (env) => startScripted({ place, env });

  await t.step("must be there, keep its session, and lead to the same database", async () => {
    await Promise.all([
      assert.rejects(start({ DATABASE_URL: pooler.url }), /pooler in transaction mode.*set DATABASE_DIRECT_URL/),
      assert.rejects(
        start({ DATABASE_URL: `${pooler.url}?pgbouncer=true`, DATABASE_DIRECT_URL: pooler.url }),
        /DATABASE_DIRECT_URL leads to/,
      ),
      assert.rejects(start({ DATABASE_DIRECT_URL: other.url }), /DATABASE_DIRECT_URL leads to .*another database/),
    ]);
    await assert.rejects(start({ DATABASE_DIRECT_URL: `${direct}_not` }), /does not exist\. Check DATABASE_DIRECT_URL/);
    await assert.rejects(start({ DATABASE_URL: "", DATABASE_DIRECT_URL: direct }), /is set without DATABASE_URL/);
    assert.equal((await place.sql`select from pg_namespace where nspname = 'tenon'`).length, 0);
  });

  await t.step("may be a pooler in session mode, which also does by itself", async () => {
    for (
      const env of [{ DATABASE_URL: pooler.url, DATABASE_DIRECT_URL: sessions.url }, { DATABASE_URL: sessions.url }]
    ) {
      await using app = await start(env);
      await app.write(({ db }) => db.insert(alphaRows).values({ text: crypto.randomUUID() }), { tenant: "acme" });
      assert.deepEqual(await app.texts(), []);
    }
  });

  await t.step("is a module's own where its database is", async () => {
    await using own = await startPgBouncer(other.url);
    await migrateDatabases({ modules: [alpha({ tables: true }), beta({ tables: true })] }, {
      DATABASE_URL: pooler.url,
      DATABASE_DIRECT_URL: direct,
      DATABASE_URL_BETA: own.url,
      DATABASE_DIRECT_URL_BETA: other.url,
    });
    assert.deepEqual((await other.sql`select schemaname from pg_tables where tablename = 'rows'`.values()).flat(), [
      "beta",
    ]);
  });

  await t.step("a call that the pooler turns away is UNAVAILABLE", async () => {
    await using app = await start({ DATABASE_URL: pooler.url, DATABASE_DIRECT_URL: direct });
    await place.sql`select pg_advisory_lock(7)`;
    const calls = [app.query, app.query, app.command].map((call) => call(({ db }) => db.execute(sql.raw(GATE))));
    assert.equal((await Promise.race(calls)).failure.reason, "DATABASE_UNAVAILABLE");
    await place.sql`select pg_advisory_unlock(7)`;
    await Promise.all(calls);
  });
});

testWithPgBouncer("a cancelled call stops its statement, and PgBouncer lives on", async (t) => {
  await using place = await freshPlace("postgres", { pooled: false });
  await using folder = await tempDir();
  const direct = place.env.DATABASE_URL;
  const start = (url) => startScripted({ place, env: { DATABASE_URL: url, DATABASE_DIRECT_URL: direct } });
  const sleepers = async () =>
    (await place.sql`select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`)
      .length;
  async function cancelThrough(url) {
    await using app = await start(url);
    for (const call of [app.query, app.command]) {
      const leaving = new AbortController();
      const running = call(({ db }) => db.execute(sql`select pg_sleep(60)`), { signal: leaving.signal });
      await until(sleepers);
      leaving.abort();
      assert.equal(outcomeOf(await running), "CANCELLED");
      await until(async () => !await sleepers(), "the statement to be cancelled", 10_000);
      assert.deepEqual(await app.texts(), []);
    }
  }

  await t.step("without TLS", async () => {
    await using pooler = await startPgBouncer(direct);
    await cancelThrough(`${pooler.url}?sslmode=prefer`);
    await assert.rejects(start(`${pooler.url}?sslmode=require`), /does not support SSL/);
  });

  await t.step({
    name: "over TLS, whose certificate is checked (needs openssl)",
    ignore: !hasOpenssl,
    async fn() {
      const [own, other] = [`${folder.path}/own`, `${folder.path}/other`];
      await Promise.all([certificate(own, "IP:127.0.0.1"), certificate(other, "IP:127.0.0.1")]);
      await Promise.all([Deno.chmod(folder.path, 0o755), Deno.chmod(`${own}.key`, 0o644)]);
      await using pooler = await startPgBouncer(direct, {
        client_tls_sslmode: "require",
        client_tls_key_file: `${own}.key`,
        client_tls_cert_file: `${own}.pem`,
      });
      const url = `${pooler.url}?pgbouncer=true&sslmode=`;
      await cancelThrough(`${url}verify-full&sslrootcert=${own}.pem`);
      await cancelThrough(`${url}require`);
      const misnamed = `${url.replace("127.0.0.1", "localhost")}verify-full&sslrootcert=${own}.pem`;
      for (const refused of [`${url}verify-full`, `${url}verify-full&sslrootcert=${other}.pem`, misnamed]) {
        await assert.rejects(start(refused), /Cannot connect.*(certificate|altnames)/i);
      }
    },
  });
});
