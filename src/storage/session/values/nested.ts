import { Column, type DBQueryConfig, SQL, sql } from "drizzle-orm";
import type { PgDialect } from "drizzle-orm/pg-core";
import { TEXT_TYPES } from "../../drivers/driver.ts";
import { decoderOf, type Read, readerOf } from "./rows.ts";

// A relational query packs related rows as JSON, which rounds 64-bit integers and numerics, and has its own text for
// times and bytes. So those travel as PostgreSQL prints them, and are read as a plain select reads them.

type Build = PgDialect["buildRelationalQueryWithoutPK"];
type Query = Parameters<Build>[0];
type Columns = Record<string, Column>;

const SAME_IN_JSON = /^Pg(Text|Varchar|Char|UUID|Enum\w*|Boolean|Integer|SmallInt|(Small)?Serial|Jsonb?)$/;
const READ_AS_TEXT = /^Pg(Big(Int|Serial)(53|64)|Numeric\w*|(Timestamp|Date)(String)?|Time|Interval)$/;
const [BYTES, FLOATS, INT8_ARRAY, NUMERIC] = [[17, 1001], [700, 701, 1021, 1022], 1016, 1700];

/** Has `build` make one level of a relational query, whose values come out as those of a plain select do. */
export function buildExactly(query: Query, build: Build): ReturnType<Build> {
  const readers = new Map<string, Read>();
  const built = build(query.nestedQueryRelation ? { ...query, queryConfig: packed(query, readers) } : query);
  for (const item of built.selection) {
    if (item.isJson) continue;
    const mapFromDriverValue = readers.get(item.tsKey) ?? readerOf(decoderOf(item.field as SQL));
    // Drizzle asks of every value what its field is, and knows a column soonest.
    item.field = Object.assign(Object.create(Column.prototype), { mapFromDriverValue });
  }
  return built;
}

/** The same query with every column as an extra, whose SQL can be chosen. Adds the reader of each to `readers`. */
function packed({ queryConfig, tableConfig }: Query, readers: Map<string, Read>): DBQueryConfig<"many", true> {
  const config = queryConfig === true ? {} : queryConfig;
  const extras = (aliased: Columns, operators: { sql: typeof sql }): Record<string, SQL.Aliased> => {
    const own = typeof config.extras === "function" ? config.extras(aliased, operators) : config.extras;
    const columns = chosen(tableConfig.columns, config.columns).map((key) => [key, tableConfig.columns[key]] as const);
    return Object.fromEntries([...columns, ...Object.entries(own ?? {})].map(([key, field]) => {
      const [packed, read] = pack(field as Column | SQL.Aliased);
      readers.set(key, read);
      return [key, packed.as(key)];
    }));
  };
  return { ...config, columns: {}, extras };
}

/** Drizzle's rule: the columns marked true, or else all but those marked false. */
function chosen(columns: Columns, marks: Record<string, boolean | undefined> | undefined): string[] {
  if (!marks) return Object.keys(columns);
  const marked = Object.keys(marks).filter((key) => marks[key] !== undefined && key in columns);
  const wanted = marked.filter((key) => marks[key] === true);
  return marked.length === 0 || wanted.length > 0
    ? wanted
    : Object.keys(columns).filter((key) => !marked.includes(key));
}

function pack(field: Column | SQL.Aliased): [SQL, Read] {
  const read = readerOf(decoderOf(field as SQL.Aliased));
  if (field instanceof Column && SAME_IN_JSON.test(field.columnType)) return [sql`${field}`, read];
  if (field instanceof Column && READ_AS_TEXT.test(field.columnType)) return [sql`${field}::text`, read];
  // Only the database knows the type. `coalesce` turns a domain into its base type, and a literal into text.
  const value = sql`coalesce(${field instanceof SQL.Aliased ? field.sql : field}, null)`;
  const type = sql`pg_typeof(${value})::oid::int8`;
  const asText = sql`when ${type} in (${sql.raw([NUMERIC, ...TEXT_TYPES].join())}) then to_json(${value}::text)`;
  const asTexts = sql`when ${type} = ${sql.raw(String(INT8_ARRAY))} then to_json(${value}::text::text[])`;
  return [
    sql`json_build_array(${type}, case ${asText} ${asTexts} else to_json(${value}) end)`,
    (pair) => read(unpack(...pair as [number, unknown])),
  ];
}

function unpack(type: number, value: unknown): unknown {
  const isBytes = BYTES.includes(type);
  if (value === null || !(isBytes || FLOATS.includes(type))) return value;
  if (Array.isArray(value)) return value.map((item) => unpack(type, item));
  return isBytes ? Uint8Array.fromHex((value as string).slice(2)) : Number(value);
}
