import { testApp } from "@tenon/core/testing";
import * as orm from "drizzle-orm";
import * as pg from "drizzle-orm/pg-core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { shop } from "../../../src/main.ts";
import { CachingDialect } from "../../../src/storage/session/shapes/dialect.ts";
import { addCustomer, addProduct, Catalog, Orders, Wallets } from "../../modules/shop.ts";
import { valueOf } from "../../support/apps.ts";

const { and, eq, sql } = orm;
let calls = [];
const counted = (name, make) => () => make(calls.push(name));
const shouted = pg.customType({
  dataType: () => "text",
  toDriver: (text) => (calls.push("encode"), text.length % 2 ? sql`upper(${text})` : `${text}!`),
});
const columns = () => ({
  id: pg.integer(),
  name: pg.text("full_name"),
  data: pg.jsonb(),
  loud: shouted(),
  key: pg.text().$defaultFn(counted("key", (n) => [`k${n}`, undefined, sql`md5(${n})`][n % 3])),
  version: pg.integer().$onUpdate(counted("version", (n) => n % 4 ? n : sql`version + ${n}`)),
  twice: pg.integer().generatedAlwaysAs(sql`id * 2`),
});
const TABLES = [pg.pgSchema("a").table("t", columns()), pg.pgSchema("b").table("t", columns())];
const other = pg.pgTable("other", columns());
const mood = pg.pgEnum("mood", ["sad"]);
const view = pg.pgView("seen", { id: pg.integer() }).existing();
const open = (dialect) => new pg.PgDatabase(dialect, undefined, undefined);

// Each part is a function of a table, a source of values and a database, so that one shape can get other values.
const oneOf = (...parts) => fc.constantFrom(...parts);
const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 3 },
    oneOf(
      () => undefined,
      (t, v) => eq(t.id, v()),
      (t, v) => eq(t.version, v()),
      (t, v) => orm.gt(t.id, v()),
      (t, v) => eq(t.loud, "x".repeat(v() % 4)),
      (t, v) => eq(t.data, { n: v() }),
      (t) => eq(t.name, null),
      (t) => eq(t.id, t.version),
      (t) => eq(t.id, sql.placeholder("id")),
      (t) => eq(t.id, sql.param(sql.placeholder("id"), t.id)),
      (t, v) => orm.inArray(t.id, Array.from({ length: v() % 4 }, v)),
      (t, v) => sql`${t.name} = any(${sql.param([`${v()}`])}) or ${[v(), [v(), t.id]]} or ${new Date(v())} or ${null}`,
      (_, v) => sql`${sql.raw(`${v() % 2}`)} = ${sql.identifier(`c${v() % 2}`)} and '$1' <> ${BigInt(v())}`,
      (t, v) => eq(t.id, v()).inlineParams(),
      (t) => sql`${t.name}::${mood} in (select 1 from ${view})`,
      (t, v, db) => orm.inArray(t.id, db.select({ id: other.id }).from(other).where(eq(other.id, v())).limit(v())),
      (t, v, db) => orm.exists(db.select().from(other).where(and(eq(other.id, t.id), eq(other.name, `${v()}`)))),
    ),
    fc.tuple(oneOf(and, orm.or), tie("condition"), tie("condition"))
      .map(([join, left, right]) => (...args) => join(left(...args), right(...args))),
  ),
}));
const fields = oneOf(
  () => undefined,
  (t) => ({ id: t.id }),
  (t) => ({ id: t.name }),
  (t) => ({ whole: t, nested: { id: t.id } }),
  (t, v) => ({ sum: sql`${t.id} + ${v()}`, total: orm.count() }),
  (t, v) => ({ sum: sql`${sql`${t.id}`} + ${v()}`, total: orm.count() }),
  (t, v) => ({ sum: sql`${t.id} + ${v()}`.as(`s${v() % 2}`) }),
  (t, v, db) => ({ id: t.id, one: db.select({ id: other.id }).from(other).limit(v()).as("one") }),
  () => ({ stray: other.id }),
);
const row = fc.subarray(["id", "name", "data", "loud", "key", "version"]).chain((keys) =>
  fc.tuple(...keys.map(() => oneOf((v) => `${v()}`, (v) => sql`${v()} + 1`, () => undefined, () => null)))
    .map((makers) => (v) => Object.fromEntries(keys.map((key, index) => [key, makers[index](v)])))
);
const source = oneOf(
  (t) => t,
  (t, v) => pg.alias(t, `alias${v() % 2}`),
  (t, v, db) => db.select().from(t).where(eq(t.id, v())).as(`sub${v() % 2}`),
);
const steps = (...choices) => fc.array(fc.oneof(...choices), { maxLength: 4 });
const where = condition.map((make) => (query, ...args) => query.where(make(...args)));
const returning = fields.map((make) => (query, ...args) => query.returning(make(...args)));
const join = fc.tuple(oneOf("leftJoin", "innerJoin", "fullJoin"), source, condition)
  .map(([kind, make, on]) => (query, _, v, db) => {
    const joined = make(other, v, db);
    return query[kind](joined, on(joined, v, db));
  });
const selectSteps = steps(
  where,
  join,
  condition.map((make) => (query, ...args) => query.having(make(...args))),
  oneOf(
    (query, _, v) => query.limit(v() % 4 - 1),
    (query, _, v) => query.offset(v() % 3),
    (query) => query.limit(sql.placeholder("limit")),
    (query, t) => query.orderBy(t.id),
    (query, t) => query.groupBy(t.id),
    (query, t, v) => query.groupBy(sql`${v()}`).orderBy(orm.desc(t.id), sql`${v()}`),
    (query, _, v) => query.for(v() % 2 ? "update" : "share"),
    (query, t, v) =>
      query.for("update", [{ skipLocked: true }, { noWait: true }, { of: t }, { of: [t, other] }][v() % 4]),
    (query, t, v, db) => query.union(db.select().from(t).limit(v())),
  ),
);
const conflict = fc.tuple(row, condition).chain(([set, make]) =>
  oneOf(
    (query) => query.onConflictDoNothing(),
    (query, t) => query.onConflictDoNothing({ target: [t.id, t.name] }),
    (query, t, v, db) => query.onConflictDoUpdate({ target: t.id, set: set(v), setWhere: make(t, v, db) }),
  )
);
const start = oneOf(
  (db) => db,
  (db) => db,
  (db, v) => db.with(db.$with(`w${v() % 2}`).as(db.select().from(other).limit(v()))),
  (db, v) => db.with(db.$with("w").as(db.insert(other).values({ id: v() }).returning())),
);
const statement = fc.tuple(
  oneOf(...TABLES),
  start,
  fc.oneof(
    fc.tuple(source, fields, oneOf("select", "selectDistinct", "selectDistinctOn"), selectSteps)
      .map(([from, pick, kind, steps]) => (on, table, v, db) => {
        const t = from(table, v, db);
        return [on[kind](...kind.endsWith("On") ? [[t.id, sql`${v()}`]] : [], pick(t, v, db)).from(t), t, steps];
      }),
    fc.tuple(fc.array(row, { minLength: 1, maxLength: 3 }), fc.boolean(), steps(conflict, returning))
      .map(([rows, overriding, steps]) => (on, t, v) => {
        const insert = overriding ? on.insert(t).overridingSystemValue() : on.insert(t);
        return [insert.values(rows.map((make) => make(v))), t, steps];
      }),
    fc.tuple(row, steps(where, returning, join, oneOf((query) => query.from(TABLES[1]))))
      .map(([set, steps]) => (on, t, v) => [on.update(t).set(set(v)), t, steps]),
    steps(where, returning).map((steps) => (on, t) => [on.delete(t), t, steps]),
  ),
);

function outcome(db, [table, start, begin], seed) {
  calls = [];
  const v = () => seed = (seed * 31 + 7) % 1009;
  try {
    const [first, t, steps] = begin(start(db, v), table, v, db);
    const { sql, params } = steps.reduce((query, step) => step(query, t, v, db), first).toSQL();
    return { sql, params: orm.fillPlaceholders(params, { id: "the id", limit: "the limit" }), calls };
  } catch (error) {
    return { error: error.message };
  }
}

Deno.test("random statements get Drizzle's SQL, parameters and computed defaults, on first and later use", () => {
  const [plain, caching] = [open(new pg.PgDialect()), open(new CachingDialect())];
  let [built, runs] = [0, 0];
  fc.assert(
    fc.property(statement, fc.nat(1000), (shape, seed) => {
      for (const each of [seed, seed, seed + 12, seed + 1]) {
        const expected = outcome(plain, shape, each);
        assert.deepEqual(outcome(caching, shape, each), expected);
        runs++;
        if (expected.sql) built++;
      }
    }),
    { seed: 17, numRuns: 1000 },
  );
  assert.ok(built > 0.7 * runs, `only ${built} of ${runs} statements were valid`);
});

// Random statements seldom differ in one thing alone, which is where a shape could be taken for another.
Deno.test("statements that differ in one detail get Drizzle's SQL", () => {
  const [t] = TABLES;
  const [x, y] = [pg.alias(t, "x"), pg.alias(t, "y")];
  const locks = [{}, { skipLocked: true }, { noWait: true }, { of: t }, { of: [t, other] }];
  const parts = [t.id, t.name, TABLES[1].id, x.id, x.name, y.id, t, x, 1, [1], sql.identifier("a"), sql.raw("a")];
  const all = (db) => {
    const from = (table = t) => db.select({ id: sql`1` }).from(table);
    return [
      ...[t, x, y, TABLES[1], pg.alias(TABLES[1], "x"), pg.alias(other, "x"), from().as("x"), from().as("y")].map(from),
      ...["leftJoin", "innerJoin", "leftJoinLateral"].map((kind) => from()[kind](from().as("x"), sql`true`)),
      ...["update", "share"].flatMap((strength) => locks.map((lock) => from().for(strength, lock))),
      ...["where", "having", "groupBy", "orderBy"].flatMap((to) => parts.map((part) => from()[to](sql`${part}`))),
      ...["limit", "offset"].flatMap((to) => [-1, 0, 1].map((count) => from()[to](count))),
      ...["select", "selectDistinct"].map((kind) => db[kind]().from(t)),
      ...["a", "b"].flatMap((
        name,
      ) => [db.with(db.$with(name).as(from())).delete(t), db.delete(t).returning({ id: sql`1`.as(name) })]),
      ...[{ id: 1 }, { name: "a" }, [{ id: 1 }, {}]].map((rows) => db.insert(t).values(rows)),
      db.insert(t).overridingSystemValue().values({ id: 1 }),
      ...[{ id: 1 }, { name: "a" }].map((set) => db.update(t).set(set)),
    ].map((query) => (calls = [], query.toSQL())).map(({ sql, params }) => [sql, params]);
  };
  const [expected, db] = [all(open(new pg.PgDialect())), open(new CachingDialect())];
  assert.deepEqual([all(db), all(db)], [expected, expected]);
});

/** The names of the steps that Drizzle's own dialect takes during `body`. */
async function drizzleWork(body) {
  const names = ["buildSelectQuery", "buildInsertQuery", "buildUpdateQuery", "buildDeleteQuery", "sqlToQuery"];
  const { prototype } = pg.PgDialect;
  const originals = Object.fromEntries(names.map((name) => [name, prototype[name]]));
  const taken = [];
  for (const name of names) {
    prototype[name] = function (...args) {
      taken.push(name);
      return originals[name].apply(this, args);
    };
  }
  try {
    await body();
  } finally {
    Object.assign(prototype, originals);
  }
  return taken;
}

Deno.test("after one checkout, Drizzle writes no SQL for the shop's next", async () => {
  await using running = await testApp(shop);
  const app = { call: (method, request, { caller = {} } = {}) => running.as(caller).call(method, request) };
  const checkout = async () => {
    const [{ id: productId }, caller] = [await addProduct(app), await addCustomer(app, 1000n)];
    valueOf(await app.call(Catalog.getProduct, { id: productId }));
    valueOf(await app.call(Catalog.listProducts, {}));
    const { order } = valueOf(await app.call(Orders.placeOrder, { lines: [{ productId, quantity: 1 }] }, { caller }));
    await running.settle();
    assert.equal(valueOf(await app.call(Wallets.getWallet, {}, { caller })).wallet.balanceCents, 900n);
    valueOf(await app.call(Orders.getOrder, { id: order.id }, { caller }));
    valueOf(await app.call(Orders.listOrders, {}, { caller }));
    valueOf(await app.call(Orders.cancelOrder, { id: order.id }, { caller }));
    await running.settle();
  };
  await checkout();
  assert.deepEqual(await drizzleWork(checkout), []);
});

Deno.test("aliases and subqueries that are made on each call share one shape, which keeps no value", async () => {
  const dialect = new CachingDialect();
  const db = open(dialect);
  const build = (secret) => {
    const twin = pg.alias(other, "twin");
    const near = db.select().from(other).where(eq(other.name, secret)).limit(secret.length).as("near");
    db.select().from(near).leftJoin(twin, eq(twin.id, near.id)).where(sql`${near.name} > ${secret}`).toSQL();
    db.delete(other).where(orm.inArray(other.id, db.select({ id: twin.id }).from(twin).for("update"))).toSQL();
  };
  assert.ok((await drizzleWork(() => build("secret"))).length > 0);
  const { bytes } = dialect.shapes;
  assert.deepEqual([await drizzleWork(() => build("another secret")), dialect.shapes.bytes], [[], bytes]);
  const kept = Deno.inspect(dialect.shapes, { depth: Infinity, strAbbreviateSize: Infinity, breakLength: Infinity });
  assert.deepEqual([kept.includes("twin"), kept.includes("secret")], [true, false]);
});

Deno.test("the cache is bounded, and right after it has started afresh", () => {
  const dialect = new CachingDialect(20_000);
  for (let index = 0; index < 500; index++) {
    const query = open(dialect).delete(other).where(sql`${sql.raw(`c${index}`)} = ${index}`);
    assert.deepEqual(query.toSQL(), { sql: `delete from "other" where c${index} = $1`, params: [index] });
  }
  const count = (node) => node ? [node.first, ...node.others?.values() ?? []].reduce((n, c) => n + count(c), 1) : 0;
  assert.ok(count(dialect.shapes.root) < 200);
});

Deno.test("a setting that another release of Drizzle may add sends the statement to Drizzle", async () => {
  const db = open(new CachingDialect());
  for (
    const query of [
      db.select().from(other),
      db.insert(other).values({}),
      db.update(other).set({ id: 1 }),
      db.delete(other),
    ]
  ) {
    query.getSQL();
    query.config.comment = "new";
    query.getSQL();
    assert.equal((await drizzleWork(() => query.getSQL())).length, 1);
  }
});
