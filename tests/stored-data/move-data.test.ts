import { defineModule } from "@tenon/core";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { migrationsOf } from "../../src/host/composition/framework-schema.ts";
import { Logger } from "../../src/mediator/observe/log.ts";
import { lockDataDirectory } from "../../src/storage/data-directory/data-directory.ts";
import { moveToPostgres } from "../../src/storage/data-directory/move-data.ts";
import { tenon } from "../cli/tenon.ts";
import { migrateDatabases } from "../support/apps.ts";
import { migrationFolder } from "../support/migration-folders.ts";
import { freshPlace, tempDir } from "../support/places.ts";
import { testWith, uniqueName } from "../support/servers.ts";
import { finishUsedShop, loadUsedShop, RELEASES, withDatabase } from "./used-shop.ts";

const log = new Logger(() => {}, "silent");

/** A digest of every table and materialized view that has rows, and the position of every sequence. */
const contentOf = (place) =>
  withDatabase(place, async (run) => {
    await run("set timezone = 'UTC'");
    const content = {};
    const relations = await run(`
      select oid::regclass::text as name, relkind::text as kind from pg_class
       where relkind in ('r', 'm', 'S') and relname not in ('tenon_migrations', 'compatible_migrations', 'migration_steps')
         and relnamespace::regnamespace::text not in ('pg_catalog', 'information_schema')`);
    for (const { name, kind } of relations) {
      const [{ value }] = await run(
        kind === "S"
          ? `select nullif(last_value || ' ' || is_called, '1 false') as value from ${name}`
          : `select md5(string_agg(t::text, '' order by t::text collate "C")) as value from ${name} t`,
      );
      if (value) content[name] = value;
    }
    return content;
  });

testWith(["DATABASE_URL"], "tenon move copies a used shop, which finishes its work on PostgreSQL", async () => {
  await using source = await freshPlace("pglite");
  await using target = await freshPlace("postgres");
  await loadUsedShop(source, RELEASES.at(-1));
  await migrateDatabases(shop, source.env);
  const before = await contentOf(source);
  const { code, stdout, stderr } = await tenon(["move"], {
    env: { ...source.env, DATABASE_URL: target.env.DATABASE_URL },
  });
  assert.equal(code, 0, stderr);
  const [{ count }] = await target.sql`select count(*)::int from orders.orders`;
  assert.ok(count >= 12);
  assert.match(stdout, new RegExp(`orders\\.orders +${count}\n`));
  assert.deepEqual(await contentOf(target), before);
  assert.deepEqual(await contentOf(source), before);
  await finishUsedShop(target, RELEASES.at(-1));
});

const AWKWARD = {
  "0000_tables": `
    create type odd.mood as enum ('calm');
    create table odd."A ""b""" (
      id serial primary key, tenant text not null default tenon.current_tenant(), gone int, partner int, mood odd.mood,
      note text, data bytea, big bigint, exact numeric, real float8, at timestamptz, span interval, list text[], doc json,
      twice int generated always as (id * 2) stored);
    alter table odd."A ""b""" drop column gone;
    create table odd.partners (id int primary key, back int references odd."A ""b""");
    alter table odd."A ""b""" add foreign key (partner) references odd.partners;
    create table odd.seeded (name text primary key);
    insert into odd.seeded values ('kept'), ('deleted');
    create function odd.note() returns trigger language plpgsql
      as $$ begin insert into odd.seeded values ('partner ' || new.id); return new; end $$;
    create trigger note after insert on odd.partners for each row execute function odd.note();
    create table odd.parts (n int, tenant text default tenon.current_tenant(), partner int references odd.partners, pad text)
      partition by range (n);
    create table odd.parts_low partition of odd.parts for values from (0) to (10);
    create table odd.parts_rest partition of odd.parts default;
    create materialized view odd.total as select count(*) from odd.parts;`,
  "0001_mood": "alter type odd.mood add value 'cross'",
};

const AWKWARD_ROWS = String.raw`
  insert into odd.partners values (1, null);
  insert into odd."A ""b""" (tenant, partner, mood, note, data, big, exact, real, at, span, list, doc) values
    ('acme', 1, 'cross', E'\\.\n\t\r\\N 🪚', '\x00ff', 9223372036854775807, 0.10000000000000000001, 0.1::float8 + 0.2,
     '2001-02-03 04:05:06.789012+05', '-1 day -02:00', '{"a,b",NULL,""}', '{"b": 1,  "b": 1e400}'),
    ('acme', null, null, '', '', null, 'NaN', '-Infinity', 'infinity', null, '{}', 'null');
  update odd.partners set back = 1;
  delete from odd.seeded where name = 'deleted';
  insert into odd.parts select n, 'acme', 1, repeat('x', 1000) from generate_series(1, 5000) n;
  refresh materialized view odd.total`;

testWith(["DATABASE_URL"], "moving data", async (t) => {
  await using source = await freshPlace("pglite");
  await using folder = await tempDir();
  const odd = (migrations) => defineModule({ name: "odd", migrations, handlers: [] });
  const modules = [odd(await migrationFolder(folder.path, AWKWARD))];
  await migrateDatabases({ modules }, source.env);
  await withDatabase(source, (run) => run(AWKWARD_ROWS));
  const before = await contentOf(source);
  const move = async (target, options) =>
    moveToPostgres({
      dataDir: source.env.TENON_DATA_DIR,
      url: target.env.DATABASE_URL,
      sets: await migrationsOf(options?.modules ?? modules),
      log,
      waitMs: 60_000,
      ...options,
    });

  await t.step("keeps every value and rule for an owner who is no superuser, and refuses a second time", async () => {
    await using server = await freshPlace("postgres");
    const owner = uniqueName();
    await server.sql.unsafe(`create role ${owner} login password '${owner}'`);
    await using _role = { [Symbol.asyncDispose]: () => server.sql.unsafe(`drop role ${owner}`) };
    await using target = await freshPlace("postgres");
    const url = Object.assign(new URL(target.env.DATABASE_URL), { username: owner, password: owner });
    await target.sql.unsafe(`alter database ${url.pathname.slice(1)} owner to ${owner}`);

    await move(target, { url: url.href });
    assert.deepEqual(await contentOf(target), before);
    await assert.rejects(move(target, { url: url.href }), /has data already, in odd\."A ""b""", odd\.partners/);
    assert.deepEqual(await contentOf(target), before);

    await withDatabase({ env: { DATABASE_URL: url.href } }, async (run) => {
      assert.deepEqual(await run(`select from odd."A ""b""" union all select from odd.parts`), []);
      await assert.rejects(run("insert into odd.partners values (2, 99)"), /foreign key/);
      await assert.rejects(run("insert into odd.parts (n, partner) values (2, 99)"), /foreign key/);
      await run("insert into odd.partners values (2, null)");
      assert.equal((await run("select from odd.seeded where name = 'partner 2'")).length, 1);
    });
  });

  await t.step("leaves no row behind when one is refused", async () => {
    await using target = await freshPlace("postgres");
    await migrateDatabases({ modules }, target.env);
    await target.sql.unsafe("delete from odd.seeded; alter table odd.parts_rest add constraint few check (n < 3000)");
    const empty = await contentOf(target);
    await assert.rejects(move(target), /failed: .*violates check constraint "few"/);
    assert.deepEqual(await contentOf(target), empty);
  });

  await t.step("refuses a source that is missing, in use, behind the code, or has another module's data", async () => {
    await using target = await freshPlace("postgres");
    await assert.rejects(move(target, { dataDir: folder.path }), /There is no embedded database/);
    await assert.rejects(move(target, { modules: [] }), /The data of "odd" would be left behind/);
    const newer = odd(await migrationFolder(folder.path, { ...AWKWARD, "0002_more": "select 1" }));
    await assert.rejects(move(target, { modules: [newer] }), /PGlite .* has migrations pending: odd\/0002_more/);
    using _lock = await lockDataDirectory(source.env.TENON_DATA_DIR);
    await assert.rejects(move(target), /in use by another process/);
    assert.equal((await target.sql`select from pg_namespace where nspname = 'tenon'`).length, 0);
  });

  assert.deepEqual(await contentOf(source), before);
});
