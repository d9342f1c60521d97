import { eq, sql } from "drizzle-orm";
import * as pg from "drizzle-orm/pg-core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { migrationFolder } from "../support/migration-folders.ts";
import { tempDir } from "../support/places.ts";
import { startScripted } from "../support/scripts.ts";
import { testOnBothDatabases } from "../support/servers.ts";

const bytea = pg.customType({ dataType: () => "bytea" });
const text = fc.oneof(
  fc.string({ unit: "grapheme" }).filter((text) => !text.includes("\0")),
  fc.constantFrom("", "NULL", "{a,b}", '"', "\\", " a ", "'"),
);
const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const instant = fc.date({ min: new Date("1900-01-01"), max: new Date("2200-01-01"), noInvalidDate: true });
const decimal = fc.tuple(int64, fc.integer({ min: 100, max: 999 })).map((parts) => parts.join("."));
const json = fc.oneof(
  fc.record({ text, list: fc.array(fc.integer()), none: fc.constant(null) }, { noNullPrototype: true }),
  fc.array(text),
  fc.integer(),
  fc.boolean(),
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
  zoned: [pg.timestamp({ withTimezone: true }), instant],
  plain: [pg.timestamp(), instant],
  date: [pg.date(), instant.map((date) => date.toISOString().slice(0, 10))],
  time: [pg.time(), fc.constant("23:59:01")],
  interval: [pg.interval(), fc.constant("1 day 02:00:00")],
  bytea: [bytea(), fc.uint8Array()],
  texts: [pg.text().array(), fc.array(text)],
  integers: [pg.integer().array(), fc.array(fc.integer())],
  bigints: [pg.bigint({ mode: "bigint" }).array(), fc.array(int64)],
  booleans: [pg.boolean().array(), fc.array(fc.boolean())],
  numerics: [pg.numeric().array(), fc.array(decimal)],
  instants: [pg.timestamp({ withTimezone: true }).array(), fc.array(instant)],
  moods: [pg.pgEnum("mood", ["sad", "glad"])().array(), fc.array(fc.constantFrom("sad", "glad"))],
};
const pick = (index) => Object.fromEntries(Object.entries(COLUMNS).map(([name, pair]) => [name, pair[index]]));
const values = pg.pgSchema("alpha").table("values", pick(0));

testOnBothDatabases("column types", async (database, t) => {
  await using folder = await tempDir();
  const columns = Object.keys(COLUMNS).map((name) => `"${name}" ${values[name].getSQLType()}`);
  const migrations = await migrationFolder(folder.path, {
    "0000_values": `create type mood as enum ('sad', 'glad'); create table alpha."values" (${columns})`,
  });
  await using app = await startScripted({ database }, { migrations });

  for (const [name, arbitrary] of Object.entries(pick(1))) {
    await t.step(`${name} comes back as it was stored`, () =>
      fc.assert(
        fc.asyncProperty(fc.array(fc.option(arbitrary), { minLength: 12, maxLength: 12 }), async (stored) => {
          await app.write(async ({ db }) => {
            await db.delete(values);
            await db.insert(values).values(stored.map((value) => ({ [name]: value })));
          });
          const rows = await app.read(({ db }) => db.select({ value: values[name] }).from(values));
          assert.deepEqual(rows.map(({ value }) => value), stored);
        }),
        { seed: 7, numRuns: 3, endOnFailure: true },
      ));
  }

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
