import { Column, type DriverValueDecoder, getTableName, SQL, Subquery } from "drizzle-orm";
import type { PgArray, SelectedFieldsOrdered } from "drizzle-orm/pg-core";
import { readArray } from "./arrays.ts";
import { hasUsualYear, readInstant } from "./instants.ts";

type Field = SelectedFieldsOrdered[number]["field"];
type Decoder = DriverValueDecoder<unknown, unknown>;
type Row = Record<string, unknown>;

/**
 * Makes objects of rows, in place of Drizzle's mapper, which misreads some values and works out again for each what
 * kind of field it is. Drizzle notes on the `statement` which tables of a join always have a row.
 */
export function rowMapper(fields: SelectedFieldsOrdered, statement: () => object): (rows: unknown[][]) => Row[] {
  return (rows) => {
    if (rows.length === 0) return [];
    const decoders = fields.map(({ field }) => decoderOf(field));
    const optional = optionalObjects(fields, statement());
    return rows.map((row) => {
      const object: Row = {};
      for (let index = 0; index < fields.length; index++) {
        const { path } = fields[index];
        let parent = object;
        for (let depth = 0; depth < path.length - 1; depth++) {
          parent = (Object.hasOwn(parent, path[depth]) ? parent[path[depth]] : parent[path[depth]] = {}) as Row;
        }
        parent[path[path.length - 1]] = decode(decoders[index], row[index]);
      }
      for (const [name, indexes] of optional) if (indexes.every((index) => row[index] === null)) object[name] = null;
      return object;
    });
  };
}

/** The nested objects whose columns are all of one table that a join may not find, with those columns' places. */
function optionalObjects(
  fields: SelectedFieldsOrdered,
  { joinsNotNullableMap: isRequired }: { joinsNotNullableMap?: Record<string, boolean> },
): [name: string, indexes: number[]][] {
  if (!isRequired || fields.every(({ path }) => path.length === 1)) return [];
  const columns = fields.flatMap(({ path, field }, index) =>
    path.length === 2 && field instanceof Column ? { name: path[0], table: getTableName(field.table), index } : []
  );
  return [...Map.groupBy(columns, ({ name }) => name)]
    .filter(([, group]) => group.every(({ table }) => table === group[0].table && !isRequired[table]))
    .map(([name, group]) => [name, group.map(({ index }) => index)]);
}

function decoderOf(field: Field): Decoder {
  if (field instanceof Column) return field;
  const sql = field instanceof SQL ? field : field instanceof Subquery ? field._.sql : (field as SQL.Aliased).sql;
  // Drizzle's types leave it out.
  return (sql as unknown as { decoder: Decoder }).decoder;
}

function decode(decoder: Decoder, value: unknown): unknown {
  if (value === null) return null;
  switch ((decoder as Partial<Column>).columnType) {
    case "PgTimestamp":
    case "PgDate": {
      if (typeof value !== "string") break;
      const date = hasUsualYear(value) && decoder.mapFromDriverValue(value) as Date;
      return date && !Number.isNaN(date.getTime()) ? date : readInstant(value);
    }
    case "PgArray": {
      const { baseColumn } = decoder as PgArray<never, never>;
      return (typeof value === "string" ? readArray(value) : value as unknown[]).map((item) =>
        decode(baseColumn, item)
      );
    }
    case "PgJson":
    case "PgJsonb":
      // The driver has parsed it, and Drizzle would make 12 of "12". Programs that store the text of an object or of
      // an array rely on that second parse.
      if (typeof value !== "string" || !/^\s*[[{]/.test(value)) return value;
  }
  return decoder.mapFromDriverValue(value);
}
