// An instance that is running while later migrations of `alpha` are applied beside it.
import { sql } from "drizzle-orm";
import { openOnlyDatabases } from "../../src/host/composition/only-databases.ts";
import { Logger } from "../../src/mediator/observe/log.ts";
import { until } from "./apps.ts";
import { migrationFolder } from "./migration-folders.ts";
import { freshPlace } from "./places.ts";
import { alpha, alphaRows, beta } from "./probe.ts";
import { startScripted } from "./scripts.ts";
import { testWith, uniqueName } from "./servers.ts";

const ROWS = `
  create table alpha.rows (
    tenant text not null default tenon.current_tenant(), text text not null, number integer not null default 0,
    primary key (tenant, text));
  create view alpha.everything as select * from alpha.rows;`;

/** A statement that waits until the test opens the gate. */
export const GATE =
  "do $$ begin while not pg_try_advisory_xact_lock_shared(7) loop perform pg_sleep(0.01); end loop; end $$;";

/** The settings of `place` for another user, whose password is its name. */
export function envFor({ env }, user) {
  const urlOf = (url) => url && Object.assign(new URL(url), { username: user, password: user }).href;
  return { DATABASE_URL: urlOf(env.DATABASE_URL), DATABASE_DIRECT_URL: urlOf(env.DATABASE_DIRECT_URL) };
}

/** A user who may create schemas in `place`, with its `name` and `env`. Disposal drops it and what it owns. */
export async function freshUser(place, attributes = "") {
  const name = uniqueName();
  const [{ database }] = await place.sql`select current_database() as database`;
  await place.sql.unsafe(
    `create role ${name} login password '${name}' ${attributes}; grant create on database ${database} to ${name}`,
  );
  return {
    name,
    env: envFor(place, name),
    [Symbol.asyncDispose]: () => place.sql.unsafe(`drop owned by ${name} cascade; drop role ${name}`),
  };
}

/** Registers a test for a superuser, who is above row-level security, and for a plain owner, who is not. */
export function testBesideInstance(name, body, users = ["a superuser", "a plain owner"]) {
  for (const user of users) {
    testWith(["DATABASE_URL"], `${name}, for ${user}`, async (t) => {
      await using place = await freshPlace("postgres");
      await using owner = user === "a plain owner" ? await freshUser(place) : undefined;
      const env = { ...place.env, ...owner?.env };
      const applied = { "0000_rows": ROWS };
      const folder = (more) => migrationFolder(env.TENON_DATA_DIR, { ...applied, ...more });
      const start = async (more) => startScripted({ place, env: { ...env, ...more } }, { migrations: await folder() });
      await using app = await start();
      for (const tenant of ["default", "acme"]) {
        await app.write(({ db }) => db.insert(alphaRows).values({ text: tenant }), { tenant });
      }
      const logs = [];
      const sleepers = () =>
        place.sql`select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`;
      await body({
        place,
        app,
        logs,
        start,
        /** What `tenon migrate` does with more files. Those of a success stay in the folder. */
        async migrate(files, variables) {
          const modules = [alpha({ migrations: await folder(files) }), beta({ tables: true })];
          const log = new Logger((record) => logs.push(record), "info");
          await using _opened = await openOnlyDatabases({ modules }, {
            variables: { ...env, ...variables },
            migrates: true,
            log,
          });
          Object.assign(applied, files);
        },
        /** Runs `inspect` while `run` waits at the gate, and then gives the outcome of `run`. */
        async atGate(run, inspect) {
          await place.sql`select pg_advisory_lock(7)`;
          const running = run();
          try {
            await Promise.race([running, until(async () => (await sleepers()).length > 0, "the gate")]);
            await inspect();
          } finally {
            await place.sql`select pg_advisory_unlock(7)`;
            await running.catch(() => {});
          }
          return await running;
        },
        /** What the default tenant sees, in the table and through the view. */
        seen: async (instance = app) =>
          (await instance.read(
            ({ db }) => db.execute(sql`select text from alpha.rows union select text from alpha.everything order by 1`),
            { timeout: "10s" },
          )).map(({ text }) => text),
        /** The number in every tenant's row. */
        numbers: async () => (await place.sql`select number from alpha.rows order by tenant`.values()).flat(),
      }, t);
    });
  }
}
