import { prepared } from "@tenon/core";
import { eq, inArray, max, relations, sql } from "drizzle-orm";
import * as pg from "drizzle-orm/pg-core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { migrationFolder } from "../../support/migration-folders.ts";
import { tempDir } from "../../support/places.ts";
import { startScripted } from "../../support/scripts.ts";
import { testOnBothDatabases } from "../../support/servers.ts";

const bytea = pg.customType({ dataType: () => "bytea" });
const text = fc.oneof(
  fc.string({ unit: "grapheme" }).filter((text) => !text.includes("\0")),
  fc.constantFrom("", "NULL", "{a,b}", '"', "\\", " a ", "'"),
);
const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const between = (min, max) => fc.date({ min: new Date(min), max: new Date(max), noInvalidDate: true });
const instant = fc.oneof(between("0001-01-01", "0100-01-01"), between("0100-01-01", "9999-12-31"));
const anyInstant = fc.oneof(instant, between("-004000-01-01", "0001-01-01"), between("9999-12-31", "+200000-01-01"));
const decimal = fc.tuple(int64, fc.integer({ min: 100, max: 999 })).map((parts) => parts.join("."));
const json = fc.oneof(
  fc.record({ text, list: fc.array(fc.integer()), none: fc.constant(null) }, { noNullPrototype: true }),
  fc.array(text),
  fc.integer(),
  fc.boolean(),
  fc.constantFrom("12", "true", "null", '"a"', "", "{a"),
);

const COLUMNS = {
  text: [pg.text(), text],
  integer: [pg.integer(), fc.integer()],
  bigint: [pg.bigint({ mode: "bigint" }), int64],
  safeBigint: [pg.bigint({ mode: "number" }), fc.maxSafeInteger()],
  double: [pg.doublePrecision(), fc.double({ noNaN: true }).filter((number) => number !== 0)],
  numeric: [pg.numeric(), decimal],
  boolean: [pg.boolean(), fc.boolean()],
  uuid: [pg.uuid(), fc.uuid()],
  jsonb: [pg.jsonb(), json],
  json: [pg.json(), json],
  zoned: [pg.timestamp({ withTimezone: true }), anyInstant],
  plain: [pg.timestamp(), anyInstant],
  date: [pg.date(), instant.map((date) => date.toISOString().slice(0, 10))],
  time: [pg.time(), fc.constant("23:59:01")],
  interval: [pg.interval(), fc.constant("1 day 02:00:00")],
  bytea: [bytea(), fc.uint8Array()],
  mood: [pg.pgEnum("mood", ["sad", "a\\b", "NULL"])(), fc.constantFrom("sad", "a\\b", "NULL")],
  smallint: [pg.smallint(), fc.integer({ min: -32768, max: 32767 })],
  real: [pg.real(), fc.constantFrom(1.5, -0.1, NaN, Infinity)],
  varchar: [pg.varchar(), text],
  numericNumber: [pg.numeric({ mode: "number" }), fc.maxSafeInteger()],
  numericBigint: [pg.numeric({ mode: "bigint" }), int64],
  day: [pg.date({ mode: "date" }), anyInstant.map((date) => new Date(new Date(date).setUTCHours(0, 0, 0, 0)))],
  timeText: [pg.timestamp({ mode: "string" }), fc.constantFrom("0001-01-01 00:00:00", "2020-02-29 01:02:03.456789")],
  inet: [pg.inet(), fc.ipV4()],
  point: [pg.point(), fc.tuple(fc.integer(), fc.integer())],
  line: [pg.line(), fc.tuple(fc.integer({ min: 1 }), fc.integer(), fc.integer())],
  customJson: [pg.customType({ dataType: () => "jsonb" })(), fc.record({ text }, { noNullPrototype: true })],
};
for (const [name, [column, arbitrary]] of Object.entries(COLUMNS)) {
  COLUMNS[`${name}[]`] = [column.array(), fc.array(fc.option(arbitrary), { maxLength: 4 })];
}
const grid = (item) => fc.array(fc.tuple(fc.option(item), item), { maxLength: 3 });
Object.assign(COLUMNS, {
  byteaGrid: [bytea().array().array(), grid(fc.uint8Array())],
  instantGrid: [pg.timestamp().array().array(), grid(anyInstant)],
  customList: [pg.customType({ dataType: () => "bytea[]" })(), fc.array(fc.uint8Array())],
});
const pick = (index) => Object.fromEntries(Object.entries(COLUMNS).map(([name, pair]) => [name, pair[index]]));
const values = pg.pgSchema("alpha").table("values", { ...pick(0), place: pg.serial() });
const tables = {
  values,
  related: relations(
    values,
    ({ one }) => ({ self: one(values, { fields: [values.place], references: [values.place] }) }),
  ),
};

testOnBothDatabases("column types", async (database, t) => {
  await using folder = await tempDir();
  const columns = Object.keys(COLUMNS).map((name) => `"${name}" ${values[name].getSQLType()}`);
  const migrations = await migrationFolder(folder.path, {
    "0000_values":
      `create type mood as enum ('sad', 'a\\b', 'NULL'); create table alpha."values" (place serial, ${columns})`,
  });
  await using app = await startScripted({ database }, { migrations });

  for (const [name, arbitrary] of Object.entries(pick(1))) {
    await t.step(`${name} comes back as it was stored`, () =>
      fc.assert(
        fc.asyncProperty(fc.array(fc.option(arbitrary), { minLength: 12, maxLength: 12 }), async (stored) => {
          const returned = await app.write(async ({ db }) => {
            await db.delete(values);
            return await db.insert(values).values(stored.map((value) => ({ [name]: value })))
              .returning({ value: values[name] });
          });
          assert.deepEqual(returned.map(({ value }) => value), stored);
          const rows = await app.read(({ db }) => db.select({ value: values[name] }).from(values).orderBy(sql`place`));
          assert.deepEqual(rows.map(({ value }) => value), stored);
          const columns = { [name]: true };
          const extras = { extra: sql`${values[name]}`.mapWith(values[name]).as("extra") };
          const found = await app.read(({ db }) =>
            db.query(tables).values.findMany({ columns, with: { self: { columns, extras } }, orderBy: values.place })
          );
          assert.deepEqual(found, stored.map((value) => ({ [name]: value, self: { [name]: value, extra: value } })));
        }),
        { seed: 7, numRuns: 2, endOnFailure: true },
      ));
  }

  await t.step("the year 1 and bytes are as stored in joins, subqueries, aggregates and prepared selects", async () => {
    const zero = new Date("0001-01-01T00:00:00Z");
    const row = { zoned: zero, "plain[]": [new Date("0050-06-01T00:00:00Z")], "bytea[]": [Uint8Array.of(1, 2)] };
    const pickRow = (table) => ({ zoned: table.zoned, "plain[]": table["plain[]"], "bytea[]": table["bytea[]"] });
    const other = pg.alias(values, "other");
    const join = (db, on) =>
      db.select({ own: pickRow(values), other: { text: other.text, ...pickRow(other) } }).from(values)
        .leftJoin(other, on);
    await app.write(async ({ db }) => {
      await db.delete(values);
      await db.insert(values).values({ integer: 1 });
      await db.update(values).set(row);
    });
    await app.read(async ({ db }) => {
      const sameBytes = eq(other["bytea[]"], row["bytea[]"]);
      // Its first column is null, and the joined row is there all the same.
      const joined = [{ own: row, other: { text: null, ...row } }];
      assert.deepEqual(await join(db, sameBytes), joined);
      assert.deepEqual(await join(db, sql`false`), [{ own: row, other: null }]);
      assert.deepEqual(await prepared((db, { at }) => join(db, eq(other.zoned, at)))(db, { at: zero }), joined);
      const inner = db.select({ id: other.integer }).from(other).where(eq(other["bytea[]"], row["bytea[]"]));
      const subquery = db.select(pickRow(values)).from(values).where(inArray(values.integer, inner)).as("found");
      assert.deepEqual(await db.select().from(subquery), [row]);
      assert.deepEqual(await db.select({ a: max(values.zoned), b: max(values.zoned).as("b") }).from(values), [
        { a: zero, b: zero },
      ]);
    });
  });

  await t.step("infinities, and offsets with seconds, are dates", async () => {
    const read = await app.write(async ({ db }) => {
      await db.execute(sql`set local timezone = 'Europe/Berlin'`);
      const set = { zoned: new Date("1800-01-01Z"), plain: sql`'-infinity'`, day: new Date(8.64e15) };
      const { zoned, plain, day } = values;
      return await db.update(values).set(set).returning({ zoned, plain, day, text: sql`${day}::text` });
    });
    assert.deepEqual(read, [
      { zoned: new Date("1800-01-01Z"), plain: new Date(-8.64e15), day: new Date(8.64e15), text: "infinity" },
    ]);
  });

  await t.step("the text of an object in a JSON column comes back as the object, as in 0.1", async () => {
    const rows = await app.write(({ db }) =>
      db.insert(values).values({ jsonb: '{"a":1}' }).returning({ value: values.jsonb })
    );
    assert.deepEqual(rows, [{ value: { a: 1 } }]);
  });

  await t.step("JSON is stored as JSON, not as a string", async () => {
    await app.write(({ db }) => db.insert(values).values({ text: "json", jsonb: { a: [1] } }));
    const found = await app.read(({ db }) =>
      db.select({ a: sql`${values.jsonb} -> 'a'` }).from(values).where(eq(values.text, "json"))
    );
    assert.deepEqual(found, [{ a: [1] }]);
  });

  await t.step("too many parameters are a mistake in the code, and no outage", async () => {
    const numbers = sql.join(Array.from({ length: 65_536 }, (_, index) => sql.param(index)), sql`,`);
    const { failure } = await app.query(({ db }) => db.execute(sql`select 1 where 1 in (${numbers})`));
    assert.equal(failure.code, "INTERNAL");
    assert.match(app.lastError(), /at most 65533 parameters|parameters \(65534\) exceeded/);
  });

  await t.step("raw SQL gives a plain array of rows, with exact values", async () => {
    const rows = await app.read(({ db }) =>
      db.execute(sql`select count(*), ${2n ** 62n}::bigint as big, array[${2n ** 62n}::bigint] as bigs, 1.50 as price,
        ${new Date(0)}::timestamptz as at, ${true}::boolean as yes, ${"false"}::boolean as no,
        ${sql.param(["a", null])}::text[] as list, ${sql.param([1n, 2n])}::bigint[] as ids,
        ${sql.param([new Date(0)])}::timestamptz[] as times, ${{ a: 1 }}::jsonb as object`)
    );
    assert.deepEqual(rows, [{
      count: "1",
      big: "4611686018427387904",
      bigs: ["4611686018427387904"],
      price: "1.50",
      at: "1970-01-01 00:00:00+00",
      yes: true,
      no: false,
      list: ["a", null],
      ids: ["1", "2"],
      times: '{"1970-01-01 00:00:00+00"}',
      object: { a: 1 },
    }]);
  });
});
