// PostgreSQL as somebody else has set it up: other defaults, other roles, and things in between.
import { consumer, onEvent } from "@tenon/core";
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { releaseDelayed } from "../../../src/messaging/outbox/outbox.ts";
import { count, deadLetters, Note, testOn } from "../../messaging/rig.ts";
import { migrateDatabases, outcomeOf, until } from "../../support/apps.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { freshPlace } from "../../support/places.ts";
import { alpha, alphaRows } from "../../support/probe.ts";
import { relay } from "../../support/relay.ts";
import { startScripted } from "../../support/scripts.ts";
import { freshDatabase, testWith } from "../../support/servers.ts";

const nameOf = ({ env }) => new URL(env.DATABASE_URL).pathname.slice(1);
const setDefaults = (place, defaults) =>
  place.sql.unsafe(defaults.map((each) => `alter database ${nameOf(place)} set ${each}`).join(";"));

testOn(["PostgreSQL"], "a database with other defaults", async (rig, t) => {
  const { place } = rig;
  const [{ server_version: version }] = await place.sql`show server_version`;
  await setDefaults(place, [
    "default_transaction_isolation = 'repeatable read'",
    "quote_all_identifiers = on",
    "row_security = off",
    "search_path = ''",
    // PostgreSQL 19 has no other.
    ...parseInt(version) < 19 ? ["standard_conforming_strings = off"] : [],
    "extra_float_digits = 0",
    "intervalstyle = iso_8601",
    "datestyle = 'German, DMY'",
    "timezone = 'Asia/Tokyo'",
    "bytea_output = escape",
    "idle_session_timeout = '1h'",
  ]);
  const steps = {};
  const notes = onEvent(Note, async ({ text, number }, context) => {
    await steps[text]?.(context, number);
    await count(context, text);
  });
  const start = () => rig.start([consumer("notes", [notes], { attempts: 1 })]);
  const [app] = await Promise.all([start(), start()]);
  const inCommand = async (body, options) => {
    let value;
    assert.equal(outcomeOf(await app.command(async ({ db }) => void (value = await body(db)), options)), "OK");
    return [...value];
  };

  await t.step("keeps tenants apart", async () => {
    await inCommand((db) => db.insert(alphaRows).values({ text: "secret" }), { tenant: "acme" });
    assert.deepEqual(await inCommand((db) => db.select().from(alphaRows)), []);
  });

  await t.step("reads and writes values as PGlite does", async () => {
    const select = sql`select 0.1::float8 + 0.2::float8 as sum, interval '1 day' as span, '\\x00ff'::bytea as bytes,
                              '01/02/2020'::timestamptz as time`;
    assert.deepEqual(await inCommand((db) => db.execute(select)), [
      { sum: 0.1 + 0.2, span: "1 day", bytes: Uint8Array.of(0, 255), time: "2020-01-02 00:00:00+00" },
    ]);
  });

  await t.step("does not close idle connections, which the pool may be about to use", async () => {
    assert.deepEqual(await inCommand((db) => db.execute(sql`show idle_session_timeout`)), [{
      idle_session_timeout: "0",
    }]);
  });

  await t.step("delivers an event that arrives while the one before it is being applied", async () => {
    steps.busy = async ({ db }, number) => {
      await db.execute(sql`select 1`);
      if (number > 1) return;
      await app.note("busy", 2);
      await until(async () => (await app.admin.backlog()).consumers[0].pending === 2);
    };
    await app.note("busy", 1);
    await until(async () => await app.counted("busy") === 2, "both events", 10_000);
  });

  await t.step("refuses a consumer's own isolation level, at which it would miss such an event", async () => {
    steps.strict = ({ db }) => db.execute(sql`set transaction isolation level serializable`);
    await app.note("strict", 1);
    assert.match((await deadLetters(app, "beta.notes"))[0].error, /read committed/);
    await app.admin.discard({});
  });

  await t.step("counts an attempt that the server ends for idling", async () => {
    steps.idle = async ({ db }) => {
      const [{ pid }] = await db.execute(
        sql`select pg_backend_pid() as pid, set_config('idle_in_transaction_session_timeout', '20', true)`,
      );
      await until(async () => (await place.sql`select from pg_stat_activity where pid = ${pid}`).length === 0);
    };
    await app.note("idle", 1);
    assert.match((await deadLetters(app, "beta.notes"))[0].error, /TRANSACTION_TIMEOUT/);
    assert.equal((await app.command(steps.idle)).failure.reason, "TRANSACTION_TIMEOUT");
  });

  await t.step("asks for a retry where a migration has changed a prepared statement's columns", async () => {
    const result = await app.command(async ({ db }) => {
      await db.execute(sql`create temporary table changing (number integer)`);
      await db.execute(sql`select number from changing`);
      await db.execute(sql`alter table changing alter number type bigint`);
      await db.execute(sql`select number from changing`);
    });
    // Behind a pooler, no statement stays prepared.
    assert.equal(outcomeOf(result), place.env.DATABASE_DIRECT_URL ? "OK" : "ABORTED");
  });

  await t.step("waits for another process's migration beyond lock_timeout", async () => {
    await setDefaults(place, ["lock_timeout = 1"]);
    await place.sql`select pg_advisory_lock(${0x74_65_6e_6f_6e})`;
    const migrations = await migrationFolder(place.env.TENON_DATA_DIR, { "0000_late": "select 1" });
    const migrating = migrateDatabases({ modules: [{ name: "gamma", migrations, handlers: [] }] }, place.env);
    const asking = () =>
      place
        .sql`select from pg_stat_activity where datname = current_database() and query like 'select pg_try_advisory_lock%'
                   and backend_start < now() - interval '100 ms'`;
    await until(async () => (await asking()).length, "the wait", 10_000);
    await place.sql`select pg_advisory_unlock_all()`;
    await migrating;
  });
});

testWith(["DATABASE_URL"], "a start is refused, with the reason", async (t) => {
  await using place = await freshPlace("postgres", { pooled: false });
  const refused = (url, reason) => assert.rejects(startScripted({ place, env: { DATABASE_URL: url } }), reason);
  /** Replaces bytes with as many others, which keeps the protocol's frames whole. */
  const swap = (from, to) => (bytes) => Buffer.from(bytes.toString("latin1").replace(from, to), "latin1");

  await t.step("on a database that cannot hold all text", async () => {
    await using latin = await freshDatabase("template template0 encoding 'LATIN1' locale 'C'");
    await refused(latin.url, /encoding LATIN1.*UTF8/);
  });

  await t.step("on PostgreSQL 14", async () => {
    using door = await relay(place.env.DATABASE_URL, 5432, {
      down: swap(/server_version\0\d\d/, "server_version\x0014"),
    });
    await refused(door.url, /version 14.*15 or later/);
  });

  await t.step("on a standby", async () => {
    const down = swap("\x17in_hot_standby\0off\0", "\x16in_hot_standby\0on\0");
    using door = await relay(place.env.DATABASE_URL, 5432, { down });
    await refused(door.url, /standby/);
  });

  await t.step("where the URL overrides a setting that Tenon depends on", async () => {
    await refused(
      `${place.env.DATABASE_URL}?default_transaction_isolation=serializable`,
      /isolation is "serializable"/,
    );
  });

  await t.step("behind a pooler that drops the role, which keeps tenants apart", async () => {
    using door = await relay(place.env.DATABASE_URL, 5432, { up: swap("-c role=", "-c x.yz=") });
    await refused(door.url, /role is "none".*pooler/);
  });
});

testWith(
  ["DATABASE_URL"],
  "delayed events of one time keep their order in a database that sorts as Estonian does",
  async () => {
    await using estonian = await freshDatabase("template template0 locale_provider icu icu_locale 'et'");
    await migrateDatabases({ modules: [alpha({ tables: true })] }, { DATABASE_URL: estonian.url });
    const { sql } = estonian;
    await sql`insert into tenon.delayed select id, '2020-01-01', to_jsonb(id) from unnest('{evt_z, evt_t, evt_s}'::text[]) id`;
    await releaseDelayed({ write: (statement) => sql.unsafe(statement.sql, statement.params) }, new Date(), 10);
    assert.deepEqual((await sql`select envelope from tenon.outbox order by seq`.values()).flat(), [
      "evt_s",
      "evt_t",
      "evt_z",
    ]);
  },
);
