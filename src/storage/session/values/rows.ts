import { Column, type DriverValueDecoder, getTableName, SQL, Subquery } from "drizzle-orm";
import type { PgArray, SelectedFieldsOrdered } from "drizzle-orm/pg-core";
import { readArray } from "./arrays.ts";
import { isAlias } from "./chunks.ts";
import { hasUsualYear, readInstant } from "./instants.ts";

type Field = SelectedFieldsOrdered[number]["field"];
type Decoder = DriverValueDecoder<unknown, unknown>;
type Row = Record<string, unknown>;

/** Makes a field's value of the driver's. */
export type Read = (value: unknown) => unknown;
/** `isRequired` tells which tables of a join always have a row. */
export type RowMapper = (rows: unknown[][], isRequired?: Record<string, boolean>) => unknown;

const columnReaders = new WeakMap<Decoder, Read>();

/**
 * Makes objects of rows, in place of Drizzle's mapper, which misreads some values and works out again for each what
 * kind of field it is.
 */
export function rowMapper(fields: SelectedFieldsOrdered): RowMapper {
  const readers = fields.map(({ field }) => readerOf(decoderOf(field)));
  if (fields.every(({ path }) => path.length === 1)) return flatMapper(fields.map(({ path }) => path[0]), readers);
  return (rows, isRequired) => {
    const optional = isRequired && rows.length > 0 ? optionalObjects(fields, isRequired) : [];
    return rows.map((row) => {
      const object: Row = {};
      for (let index = 0; index < fields.length; index++) {
        const { path } = fields[index];
        let parent = object;
        for (let depth = 0; depth < path.length - 1; depth++) {
          parent = (Object.hasOwn(parent, path[depth]) ? parent[path[depth]] : parent[path[depth]] = {}) as Row;
        }
        parent[path[path.length - 1]] = readers[index](row[index]);
      }
      for (const [name, indexes] of optional) if (indexes.every((index) => row[index] === null)) object[name] = null;
      return object;
    });
  };
}

function flatMapper(keys: string[], readers: Read[]): RowMapper {
  // A copy has all its properties at once, which is quicker than adding them.
  const blank: Row = {};
  for (const key of keys) blank[key] = null;
  return (rows) =>
    rows.map((row) => {
      const object = { ...blank };
      for (let index = 0; index < keys.length; index++) object[keys[index]] = readers[index](row[index]);
      return object;
    });
}

/** The nested objects whose columns are all of one table that a join may not find, with those columns' places. */
function optionalObjects(
  fields: SelectedFieldsOrdered,
  isRequired: Record<string, boolean>,
): [name: string, indexes: number[]][] {
  const columns = fields.flatMap(({ path, field }, index) =>
    path.length === 2 && field instanceof Column ? { name: path[0], table: getTableName(field.table), index } : []
  );
  return [...Map.groupBy(columns, ({ name }) => name)]
    .filter(([, group]) => group.every(({ table }) => table === group[0].table && !isRequired[table]))
    .map(([name, group]) => [name, group.map(({ index }) => index)]);
}

export function decoderOf(field: Field): Decoder {
  if (field instanceof Column) return field;
  const sql = field instanceof SQL ? field : field instanceof Subquery ? field._.sql : (field as SQL.Aliased).sql;
  // Drizzle's types leave it out.
  return (sql as unknown as { decoder: Decoder }).decoder;
}

export function readerOf(decoder: Decoder): Read {
  let read = columnReaders.get(decoder);
  if (read) return read;
  read = newReader(decoder);
  // An alias's columns are new on every call.
  if (decoder instanceof Column && !isAlias(decoder.table)) columnReaders.set(decoder, read);
  return read;
}

function newReader(decoder: Decoder): Read {
  if (decoder.mapFromDriverValue === Column.prototype.mapFromDriverValue) return same;
  switch ((decoder as Partial<Column>).columnType) {
    case "PgTimestamp":
    case "PgDate":
      return (value) => {
        if (typeof value !== "string") return value === null ? null : decoder.mapFromDriverValue(value);
        const date = hasUsualYear(value) && decoder.mapFromDriverValue(value) as Date;
        return date && !Number.isNaN(date.getTime()) ? date : readInstant(value);
      };
    case "PgArray": {
      const read = readerOf((decoder as PgArray<never, never>).baseColumn);
      return (value) => value === null ? null : (typeof value === "string" ? readArray(value) : value as []).map(read);
    }
    case "PgJson":
    case "PgJsonb":
      // The driver has parsed it, and Drizzle would make 12 of "12". Programs that store the text of an object or of
      // an array rely on that second parse.
      return (value) => typeof value === "string" && /^\s*[[{]/.test(value) ? decoder.mapFromDriverValue(value) : value;
  }
  return (value) => value === null ? null : decoder.mapFromDriverValue(value);
}

function same(value: unknown): unknown {
  return value;
}
