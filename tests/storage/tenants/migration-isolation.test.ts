import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { outcomeOf } from "../../support/apps.ts";
import { freshUser, GATE, testBesideInstance } from "../../support/migrating.ts";
import { alphaRows } from "../../support/probe.ts";

const DAMAGE = {
  "nothing but a commit": "update alpha.rows set number = number",
  "DISABLE": "alter table alpha.rows disable row level security",
  "NO FORCE": "alter table alpha.rows no force row level security",
  "a dropped policy": "drop policy tenon_tenant on alpha.rows",
  "a widened policy": "alter policy tenon_tenant on alpha.rows using (tenant = tenon.current_tenant() or number = 0)",
  "a policy for another role": "alter policy tenon_tenant on alpha.rows to pg_monitor",
  "a replaced view": "create or replace view alpha.everything as select * from alpha.rows",
  "a view with its owner's rights": "alter view alpha.everything set (security_invoker = off)",
  "a dynamic statement": "do $$ begin execute 'alter table alpha.rows disable row level ' || 'security'; end $$",
};

testBesideInstance(
  "a running instance never sees another tenant",
  async ({ migrate, atGate, seen, place, start, app }, t) => {
    const isApart = async () => assert.deepEqual(await seen(), ["default"]);
    const all = Object.values(DAMAGE).filter((sql) => !sql.startsWith("alter policy")).join(";");

    for (const [index, [name, damage]] of Object.entries(DAMAGE).entries()) {
      await t.step(`while and after a migration fails that has committed ${name}`, async () => {
        const opening = ["begin;", "", "-- tenon: no-transaction\n"][index % 3];
        const run = () =>
          migrate({ [`1${index}_damage`]: `${opening}${damage}; ${index % 2 ? "END" : "COMMIT"}; ${GATE} selec 1` });
        await assert.rejects(atGate(run, isApart), /syntax error at or near "selec"/);
        await isApart();
      });
    }

    await t.step("after a concurrent index has failed behind a COMMIT", async () => {
      const file =
        `${all}; COMMIT;\n--> statement-breakpoint\nCREATE UNIQUE INDEX CONCURRENTLY same ON alpha.rows (number)`;
      await assert.rejects(migrate({ "2_index": file }), /could not create unique index/);
      await isApart();
    });

    await t.step("a block that commits by itself may not touch isolation, nor may a procedure", async () => {
      const body = "begin alter table alpha.rows disable row level security; commit; end";
      for (
        const sql of [
          `do $$ ${body} $$`,
          `create procedure alpha.p() language plpgsql as $$ ${body} $$; call alpha.p()`,
        ]
      ) {
        await assert.rejects(
          migrate({ "3_block": `-- tenon: no-transaction\n${sql}` }),
          /cannot change row-level security/,
        );
        await isApart();
      }
    });

    await t.step("a table does not become shared unless the migration says that it breaks older code", async () => {
      const swap = "rename to old; create table alpha.rows as select * from alpha.old";
      for (const change of ["alter column tenant drop default", "drop column tenant cascade", swap]) {
        await assert.rejects(
          migrate({ "4_share": `alter table alpha.rows ${change}` }),
          /was undone: .*alpha.rows would show running instances the rows of all tenants.*tenon: breaking/,
        );
        await isApart();
      }
    });

    await t.step("nor does a copy take its name or that of a view of it, in however many steps", async () => {
      const refused = (files) => assert.rejects(migrate(files), /would show running instances the rows of all tenants/);
      const copy = "create table alpha.copy as select * from alpha.rows;";
      await refused({ "4_view": `${copy} create or replace view alpha.everything as select * from alpha.copy` });
      await refused({ "4_table": `${copy} drop view alpha.everything; alter table alpha.copy rename to everything` });
      await migrate({ "4_away": `${copy} alter table alpha.rows rename to old` });
      for (const sql of ["alter table alpha.copy rename to rows", "create view alpha.rows as table alpha.copy"]) {
        await refused({ "4_later": sql });
      }
      await migrate({
        "4_back":
          "create view alpha.rows as table alpha.old; commit; drop view alpha.rows; alter table alpha.old rename to rows",
      });
      await isApart();
    });

    await t.step("a start mends whatever was done to the database, and says so", async () => {
      for (
        const damage of [...Object.values(DAMAGE).slice(1), "grant truncate on alpha.rows to " + await ownerOf(place)]
      ) {
        await place.sql.unsafe(damage);
        await using restarted = await start();
        assert.equal(restarted.logs.filter(({ problem }) => /alpha\./.test(problem)).length, 1, damage);
        await isApart();
      }
      await using restarted = await start();
      assert.deepEqual(restarted.logs.filter(({ problem }) => problem), []);
      assert.equal(outcomeOf(await app.command(({ db }) => db.execute(sql`truncate alpha.rows`))), "INTERNAL");
    });

    await t.step("a start that cannot mend it is refused", async () => {
      await using runner = await freshUser(place);
      await place.sql.unsafe(`grant pg_read_all_data to ${runner.name}; ${DAMAGE.DISABLE}`);
      await assert.rejects(start(runner.env), /row-level security on alpha.rows is off.*must be owner.*tenon migrate/);
    });

    await t.step("a marked migration can make a table shared", async () => {
      await migrate({ "5_share": "-- tenon: breaking\nalter table alpha.rows alter column tenant drop default" });
      assert.deepEqual(await seen(), ["acme", "default"]);
    });
  },
);

async function ownerOf({ sql }) {
  return (await sql`select tableowner from pg_tables where schemaname = 'alpha' and tablename = 'rows'`)[0].tableowner;
}

testBesideInstance("a migration reaches every tenant's rows", async ({ migrate, numbers, place, app }, t) => {
  const add = "update alpha.rows set number = number + 1;";

  await t.step("under the policy that 0.1 wrote", async () => {
    await place.sql`alter policy tenon_tenant on alpha.rows using (tenant = tenon.current_tenant())`;
    await migrate({ "1_add": add });
    assert.deepEqual(await numbers(), [1, 1]);
  });

  await t.step("behind a COMMIT, in a block that commits, and with row_security off as in a dump", async () => {
    await migrate({
      "2_add": `commit; ${add} do $$ begin ${add} commit; ${add} end $$; set row_security = off; ${add}`,
    });
    assert.deepEqual(await numbers(), [5, 5]);
  });

  await t.step("so a constraint is checked against them all", async () => {
    const file = `create table alpha.known (text text primary key); insert into alpha.known values ('default');
                  alter table alpha.rows add foreign key (text) references alpha.known`;
    await assert.rejects(migrate({ "3_key": file }), /violates foreign key constraint/);
  });

  await t.step("and handlers still find their tenant's rows by index", async () => {
    const plan = await app.write(async ({ db }) => {
      await db.execute(sql`set local enable_seqscan = off`);
      return JSON.stringify(await db.execute(sql`explain select * from alpha.rows order by text limit 1`));
    });
    assert.match(plan, /Index Cond: \(tenant = /);
    assert.doesNotMatch(plan, /migrating|Filter/);
  });
});

testBesideInstance(
  "rights commit with their migration, also when the next one fails",
  async ({ migrate, app, place }) => {
    const audit = (name) => `
    create table alpha.${name} (id serial, tenant text not null default tenon.current_tenant());
    create function alpha.${name}() returns trigger language plpgsql as $$
      begin insert into alpha.${name} default values; return null; end $$;
    create trigger ${name} after insert on alpha.rows execute function alpha.${name}();`;
    await assert.rejects(
      migrate({ "1_audit": audit("one"), "2_fails": `${audit("two")} commit; select 1 / 0` }),
      /by zero/,
    );
    await app.write(({ db }) => db.insert(alphaRows).values({ text: "audited" }), { tenant: "acme" });
    assert.deepEqual(
      (await place.sql`select tenant from alpha.one union all select tenant from alpha.two`.values()).flat(),
      ["acme", "acme"],
    );
    assert.deepEqual(await app.read(({ db }) => db.execute(sql`select from alpha.one, alpha.two`)), []);
  },
  ["a superuser"],
);
