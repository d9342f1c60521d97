import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import postgres from "postgres";
import { until } from "../../support/apps.ts";
import { GATE, testBesideInstance } from "../../support/migrating.ts";
import { alphaRows } from "../../support/probe.ts";

testBesideInstance(
  "a migration under traffic",
  async ({ migrate, atGate, seen, place, app, start, logs, numbers }, t) => {
    const strongLocks = async () =>
      (await place.sql`
      select relname || ' ' || mode from pg_locks l join pg_class c on c.oid = l.relation
       where database = (select oid from pg_database where datname = current_database())
         and relnamespace = 'alpha'::regnamespace and relkind <> 'i' and mode <> 'AccessShareLock'`.values()).flat();
    /** Holds a transaction open that has used the table, until disposal. */
    async function holdTable() {
      const other = postgres(place.env.DATABASE_DIRECT_URL || place.env.DATABASE_URL, { max: 1 });
      await other`begin`;
      const [{ pid }] =
        await other`update alpha.rows set number = number where tenant = 'acme' returning pg_backend_pid() as pid`;
      return { pid, [Symbol.asyncDispose]: () => other.end() };
    }
    const write = (text) => app.write(({ db }) => db.update(alphaRows).set({ text }), { timeout: "10s" });

    await t.step("locks only what its own SQL locks", async () => {
      await atGate(() => migrate({ "1_idle": GATE }), async () => assert.deepEqual(await strongLocks(), []));
      await atGate(
        () => migrate({ "2_data": `update alpha.rows set number = 1 where tenant = 'acme'; ${GATE}` }),
        async () => {
          assert.deepEqual(await strongLocks(), ["rows RowExclusiveLock"]);
          await write("default");
        },
      );
    });

    await t.step("keeps no instance from starting, even while it has a table to itself", async () => {
      await atGate(() => migrate({ "3_column": `alter table alpha.rows add column a text; ${GATE}` }), async () => {
        await using _restarted = await start();
      });
    });

    await t.step("lets traffic pass while it waits for a lock, names the holder, and does its work once", async () => {
      await using holder = await holdTable();
      const running = migrate({
        "4_waits":
          "update alpha.rows set number = number + 10 where tenant = 'default'; alter table alpha.rows add column b text",
      });
      await until(() => logs.some(({ held }) => held?.includes(`alpha.rows by process ${holder.pid}`)));
      await until(async () => (await strongLocks()).includes("rows AccessExclusiveLock"), "another try");
      assert.deepEqual(await seen(), ["default"]);
      await write("default");
      await holder[Symbol.asyncDispose]();
      await running;
      assert.deepEqual(await numbers(), [1, 10]);
    });

    await t.step("gives up after DATABASE_MIGRATION_WAIT", async () => {
      await using holder = await holdTable();
      await assert.rejects(
        migrate({ "5_late": "\nalter table alpha.rows add column c text" }, { DATABASE_MIGRATION_WAIT: "300ms" }),
        new RegExp(`was undone: it got no lock within DATABASE_MIGRATION_WAIT.*process ${holder.pid}.* \\(line 2\\)`),
      );
    });

    await t.step("also where it builds an index concurrently, which the next run finishes", async () => {
      await using holder = await holdTable();
      await assert.rejects(
        migrate({ "6_index": "create index concurrently by_number on alpha.rows (number)" }, {
          DATABASE_MIGRATION_WAIT: "300ms",
        }),
        new RegExp(`no lock within DATABASE_MIGRATION_WAIT.*process ${holder.pid}.*invalid index`),
      );
    });

    await t.step("builds an index concurrently, behind a long transaction and beside a second runner", async () => {
      await using holder = await holdTable();
      const file = { "6_index": "create index concurrently by_number on alpha.rows (number)" };
      const both = Promise.all([migrate(file), migrate(file)]);
      await until(() => logs.some(({ message }) => /Waiting for another process/.test(message)));
      await write("default");
      await holder[Symbol.asyncDispose]();
      await both;
      const [{ indisvalid }] = await place
        .sql`select indisvalid from pg_index where indexrelid = 'alpha.by_number'::regclass`;
      assert.equal(indisvalid, true);
    });

    await t.step("builds it anew where a run was killed in the middle", async () => {
      const file = { "7_index": "create index concurrently if not exists by_text on alpha.rows (text)" };
      const isValid = async () =>
        (await place.sql`select indisvalid from pg_index where indexrelid = to_regclass('alpha.by_text')`)[0]
          ?.indisvalid;
      {
        await using _holder = await holdTable();
        const killed = assert.rejects(migrate(file), /7_index of "alpha" failed: .*invalid index/);
        await until(async () => await isValid() === false);
        await place
          .sql`select pg_terminate_backend(pid) from pg_stat_progress_create_index where datname = current_database()`;
        await killed;
      }
      await migrate(file);
      assert.equal(await isValid(), true);
    });
  },
);

testBesideInstance("slow reads that fill the pool leave an instance ready", async ({ app, atGate }) => {
  const reads = () => Promise.all(Array.from({ length: 12 }, () => app.read(({ db }) => db.execute(sql.raw(GATE)))));
  await atGate(reads, async () => {
    const response = await app.fetch(new Request("http://localhost/health/ready"));
    assert.deepEqual([response.status, (await response.json()).checks], [200, { database: "up" }]);
  });
}, ["a superuser"]);
