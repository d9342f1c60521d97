import { Column, Param, type QueryWithTypings, type SQL } from "drizzle-orm";
import { type PgArray, PgDialect } from "drizzle-orm/pg-core";
import { writeArray } from "./arrays.ts";
import { mapValues } from "./chunks.ts";
import { writeInstant } from "./instants.ts";
import { buildExactly } from "./nested.ts";

type Relational = PgDialect["buildRelationalQueryWithoutPK"];

/** Drizzle's dialect, with Tenon's own text for the values of array and time columns, and of related rows. */
export class ExactDialect extends PgDialect {
  override sqlToQuery(statement: SQL, source?: "indexes"): QueryWithTypings {
    return super.sqlToQuery(mapValues(statement, withExactEncoder), source);
  }

  override buildRelationalQueryWithoutPK(query: Parameters<Relational>[0]): ReturnType<Relational> {
    return buildExactly(query, (exact) => super.buildRelationalQueryWithoutPK(exact));
  }
}

/** What the driver gets for a parameter. */
export function encodeParam({ value, encoder }: Param): unknown {
  if (value === null) return null;
  return needsOwnText(encoder) ? ownText(encoder, value) : encoder.mapToDriverValue(value);
}

function withExactEncoder(param: unknown): unknown {
  if (!(param instanceof Param)) return param;
  const { value, encoder } = param;
  return needsOwnText(encoder) ? new Param(value, { mapToDriverValue: (value) => ownText(encoder, value) }) : param;
}

function needsOwnText(encoder: object): encoder is Column {
  const { columnType, dataType } = encoder as Partial<Column>;
  return (columnType === "PgArray" || dataType === "date") && encoder instanceof Column;
}

function ownText(column: Column, value: unknown): unknown {
  const encoded = encode(column, value);
  return Array.isArray(encoded) ? writeArray(encoded) : encoded;
}

function encode(column: Column, value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (column.dataType === "date" && value instanceof Date) return writeInstant(value);
  if (column.columnType !== "PgArray") return column.mapToDriverValue(value);
  return (value as unknown[]).map((item) => encode((column as PgArray<never, never>).baseColumn, item));
}
