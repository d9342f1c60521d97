import { Column, isSQLWrapper, Param, Placeholder, SQL, StringChunk, Subquery, Table, View } from "drizzle-orm";
import { type PgArray, PgDialect } from "drizzle-orm/pg-core";
import { writeArray } from "./arrays.ts";
import { writeInstant } from "./instants.ts";

/** Drizzle's dialect, with Tenon's own text for the values of array and time columns. */
export class ExactDialect extends PgDialect {
  override sqlToQuery(...args: Parameters<PgDialect["sqlToQuery"]>): ReturnType<PgDialect["sqlToQuery"]> {
    replaceEncoders(args[0]);
    return super.sqlToQuery(...args);
  }
}

function replaceEncoders(chunk: unknown): void {
  if (chunk instanceof StringChunk || chunk instanceof Column || chunk instanceof Table) return;
  if (chunk instanceof SQL) chunk.queryChunks.forEach(replaceEncoders);
  else if (Array.isArray(chunk)) chunk.forEach(replaceEncoders);
  else if (chunk instanceof Param) replaceEncoder(chunk);
  else if (chunk instanceof Subquery) replaceEncoders(chunk._.sql);
  else if (isSQLWrapper(chunk) && !(chunk instanceof View || chunk instanceof Placeholder)) {
    const sql = chunk.getSQL();
    // What is a leaf, such as a name, wraps itself.
    if (!sql.queryChunks.includes(chunk)) replaceEncoders(sql);
  }
}

function replaceEncoder(param: Param): void {
  const column = param.encoder;
  if (!(column instanceof Column) || !(column.columnType === "PgArray" || column.dataType === "date")) return;
  const mapToDriverValue = (value: unknown): unknown => {
    const encoded = encode(column, value);
    return Array.isArray(encoded) ? writeArray(encoded) : encoded;
  };
  Object.assign(param, { encoder: { mapToDriverValue } });
}

function encode(column: Column, value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (column.dataType === "date" && value instanceof Date) return writeInstant(value);
  if (column.columnType !== "PgArray") return column.mapToDriverValue(value);
  return (value as unknown[]).map((item) => encode((column as PgArray<never, never>).baseColumn, item));
}
