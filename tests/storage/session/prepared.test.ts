import { ok, prepared } from "@tenon/core";
import { count, eq, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/pg-core";
import assert from "node:assert/strict";
import { startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, alphaRows as rows } from "../../support/probe.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const next = alias(rows, "next");
const SELECTS = [
  (db, { texts }) => db.select().from(rows).where(sql`${rows.text} = any(${texts})`).orderBy(rows.text),
  (db) => db.select({ total: count() }).from(rows),
  (db) => db.select().from(rows).leftJoin(next, eq(next.number, sql`${rows.number} + 1`)).orderBy(rows.text),
];

testOnBothDatabases(
  "a prepared select gives what the plain one does, in its transaction and tenant",
  async (database) => {
    const statements = SELECTS.map((select) => prepared(select));
    const texts = ["a", "b", 'c,"d"'];
    let found;
    const handle = async ({ items }, { db }) => {
      await db.insert(rows).values(items.map(({ name }, number) => ({ text: name, number })));
      found = await Promise.all(statements.map((statement) => statement(db, { texts })));
      assert.deepEqual(found, await Promise.all(SELECTS.map((select) => select(db, { texts: sql.param(texts) }))));
      return ok({});
    };
    await using app = await startApp({ modules: [alpha({ tables: true, write: { handle } })], isTenant: () => true }, {
      database,
    });
    valueOf(await app.call(Alpha.write, { items: [{ name: "b" }] }, { tenant: "other" }));
    valueOf(await app.call(Alpha.write, { items: [{ name: "a" }, { name: 'c,"d"' }] }));
    assert.deepEqual(found[0].map(({ text, number }) => [text, number]), [["a", 0], ['c,"d"', 1]]);
    assert.deepEqual([found[1], found[2].map((row) => row.next?.number ?? row.next)], [[{ total: 2 }], [1, null]]);
  },
);

Deno.test("a write cannot be prepared", () => {
  assert.throws(() => prepared((db, { text }) => db.insert(rows).values({ text })), /takes a select/);
});
