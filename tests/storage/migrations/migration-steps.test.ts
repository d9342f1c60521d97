// Migrations that are not one transaction.
import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { migrationFolder } from "../../support/migration-folders.ts";
import { freshPlace } from "../../support/places.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const note = (text) => `insert into alpha.ran (text) values ('${text}');`;

testOnBothDatabases("a migration in several steps", async (database, t) => {
  await using place = await freshPlace(database);
  const applied = {
    "0000_table": "create table alpha.ran (id serial, text text); create type alpha.mood as enum ('a');",
  };
  /** Starts with one more file, and gives the rows of `select`. By default, the notes since the last call. */
  async function run(
    file,
    select = "with gone as (delete from alpha.ran returning *) select text from gone order by id",
  ) {
    const files = { ...applied, ...file };
    await using app = await startScripted({ place }, {
      migrations: await migrationFolder(place.env.TENON_DATA_DIR, files),
    });
    Object.assign(applied, files);
    return (await app.write(({ db }) => db.execute(sql.raw(select)))).map(({ text }) => text);
  }
  const INDEXES = `select relname || ' ' || indisvalid as text from pg_index join pg_class on oid = indexrelid
                    where indrelid = 'alpha.ran'::regclass order by 1`;

  await t.step("says what a failure has kept, and does not repeat that", async () => {
    const file = (last) => ({
      "1_parts": `set search_path = alpha;\nBEGIN;\n${note("ü; commit")}\nCOMMIT;\n${note("twice")}\n${
        note("twice")
      }\nbegin; ${note("last")}\n${last}`,
    });
    await assert.rejects(run(file("selec 1;")), {
      message: 'The migration 1_parts of "alpha" failed: syntax error at or near "selec" (line 8). It has committed ' +
        "lines 3 to 6. That is kept, and the next run skips it unless its text changes. Fix it and start again.",
    });
    assert.deepEqual(await run(file("update ran set text = text; commit")), ["ü; commit", "twice", "twice", "last"]);
  });

  await t.step(
    "repeats no kept statement when its neighbour is edited, and names a failure at the commit",
    async () => {
      const table = "create table alpha.once (n integer unique deferrable initially deferred);";
      const file = (first, values) => ({
        "1_edited": `${note(first)} ${note("once")} commit;\nbegin; ${table}\ninsert into alpha.once values ${values}`,
      });
      await assert.rejects(
        run(file("old", "(1), (1)")),
        /duplicate key.*\(at the commit after line 3\)\. It has committed line 1\./,
      );
      assert.deepEqual(await run(file("new", "(1)")), ["old", "once", "new"]);
    },
  );

  await t.step("says that all was undone if the failure comes before its COMMIT", async () => {
    await assert.rejects(run({ "2_whole": `begin; ${note("lost")} select 1 / 0; commit;` }), /failed and was undone/);
    const file = `start transaction isolation level serializable;
      insert into alpha.ran (text) select current_setting('transaction_isolation');
      savepoint s; ${note("lost")} rollback to s; commit and chain; ${note("lost")} rollback;
      create function alpha.one() returns integer begin atomic select 1; end;
      alter type alpha.mood add value 'b'; insert into alpha.ran (text) select 'b'::alpha.mood;
      begin; ${note("lost")} abort`;
    assert.deepEqual(await run({ "2_whole": file }), ["serializable", "b"]);
  });

  await t.step("is not begun if a statement cannot run in its transaction", async () => {
    await assert.rejects(
      run({ "3_mixed": `${note("never")}\ncreate index concurrently on alpha.ran (text)` }),
      /was not run\. Line 2: .*-- tenon: no-transaction/,
    );
  });

  await t.step("leaves no invalid index, and can be run again", async () => {
    const file = (fix) => ({
      "3_mixed": `-- tenon: no-transaction
        alter table alpha.ran add column more text; ${note("same")} ${note("same")}
        create index concurrently by_id on alpha.ran (id); ${fix}
        create unique index concurrently on alpha.ran (text); vacuum alpha.ran; reindex table concurrently alpha.ran`,
    });
    await assert.rejects(run(file("")), /could not create unique index .* \(line 4\)\. It has committed lines 2 to 3/);
    assert.deepEqual(await run({}, INDEXES), ["by_id true"]);
    assert.deepEqual(await run(file("delete from alpha.ran;"), INDEXES), ["by_id true", "ran_text_idx true"]);
  });

  await t.step("does not take another index of the same name for its own", async () => {
    for (let round = 0; round < 2; round++) {
      await assert.rejects(run({ "4_clash": "create index concurrently by_id on alpha.ran (more)" }), /already exists/);
    }
  });

  await t.step("warns that a block which commits by itself may have kept a part", async () => {
    const block = `do $$ begin ${note("part")} commit; raise 'enough'; end $$`;
    await assert.rejects(run({ "5_block": block }), /was undone: invalid transaction termination.*no-transaction/);
    await assert.rejects(
      run({ "5_block": `-- tenon: no-transaction\n${block}` }),
      /enough \(line 2\).*part of its work may be kept/,
    );
    assert.deepEqual(await run({}), ["part"]);
  });
});
