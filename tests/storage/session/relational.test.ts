import { prepared } from "@tenon/core";
import { eq, sql, TransactionRollbackError } from "drizzle-orm";
import assert from "node:assert/strict";
import { salesOf } from "../../examples/library/sales.ts";
import * as tables from "../../examples/library/tables.ts";
import { migrationFolder } from "../../support/migration-folders.ts";
import { tempDir } from "../../support/places.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const { authors, books } = tables;
const TENANT = "tenant text default tenon.current_tenant() not null";
const MOST = 2n ** 63n - 1n;

testOnBothDatabases("db.query and db.transaction", async (database, t) => {
  await using folder = await tempDir();
  const migrations = await migrationFolder(folder.path, {
    "0000_library": `create table alpha.authors (${TENANT}, id text); create sequence alpha.counter;
      create table alpha.books (${TENANT}, author_id text, title text, sold bigint)`,
  });
  await using app = await startScripted({ database, env: { TENON_TENANTS: "other" } }, { migrations });
  const add = (tenant, ...titles) =>
    app.write(async ({ db }) => {
      await db.insert(authors).values([{ id: "ann" }, { id: "bo" }]);
      await db.insert(books).values(titles.map((title) => ({ authorId: "ann", title, sold: MOST })));
    }, { tenant });
  await add(undefined, "b", "a");
  await add("other", "c");

  await t.step("children are exact, and of the caller's tenant", async () => {
    const sales = (id, tenant) => app.read(({ db }) => salesOf(db, id), { tenant });
    assert.deepEqual(await sales("ann"), [["a", MOST], ["b", MOST]]);
    assert.deepEqual([await sales("ann", "other"), await sales("bo"), await sales("cy")], [
      [["c", MOST]],
      [],
      undefined,
    ]);
  });

  await t.step("columns, extras, conditions and limits hold at any depth, also when prepared", async () => {
    const find = (db, { title }) =>
      db.query(tables).books.findMany({
        columns: { title: true },
        where: eq(books.title, title),
        with: {
          author: {
            columns: { tenant: false },
            with: {
              books: {
                columns: {},
                extras: ({ sold }) => ({ less: sql`${sold} - ${1}`.as("less"), word: sql`'w'`.as("word") }),
                where: (book, { ne }) => ne(book.title, "z"),
                limit: 1,
              },
            },
          },
        },
      });
    const expected = [{ title: "a", author: { id: "ann", books: [{ less: `${MOST - 1n}`, word: "w" }] } }];
    assert.deepEqual(await app.read(({ db }) => find(db, { title: "a" })), expected);
    assert.deepEqual(await app.read(({ db }) => prepared(find)(db, { title: "a" })), expected);
  });

  await t.step("a query cannot write through either", async () => {
    const extras = { next: sql`nextval('alpha.counter')`.as("next") };
    assert.equal((await app.query(({ db }) => db.query(tables).authors.findMany({ extras }))).ok, false);
    assert.match(app.lastError(), /read-only|cannot write/);
    assert.equal((await app.query(({ db }) => db.transaction((tx) => tx.delete(books)))).ok, false);
    assert.equal(await app.read(({ db }) => db.$count(books)), 2);
  });

  await t.step("a transaction is a savepoint", async () => {
    const book = (title) => ({ authorId: "bo", title, sold: 1n });
    await app.write(async ({ db }) => {
      const seen = await db.transaction(async (tx) => {
        await tx.insert(books).values(book("kept"));
        const undone = tx.transaction(async (inner) => {
          await inner.insert(books).values(book("undone"));
          inner.rollback();
        });
        await assert.rejects(undone, TransactionRollbackError);
        return await salesOf(tx, "bo");
      });
      assert.deepEqual(seen, [["kept", 1n]]);
      await assert.rejects(db.transaction(() => {}, { isolationLevel: "serializable" }), /takes no options/);
    });
    assert.deepEqual(await app.read(({ db }) => salesOf(db, "bo")), [["kept", 1n]]);
  });
});
