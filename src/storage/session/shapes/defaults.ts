import { getTableColumns, is, Name, Param, SQL, StringChunk, type UpdateSet } from "drizzle-orm";
import type { PgColumn, PgTable } from "drizzle-orm/pg-core";
import { sqlOf } from "../values/chunks.ts";

// Drizzle calls `$defaultFn` and `$onUpdate` as it writes the text. Here they are called before the text is looked up.

interface Entry {
  readonly key: string;
  readonly column: PgColumn;
  /** What computes the column's value in a row that leaves it out. */
  readonly compute: "defaultFn" | "onUpdateFn" | undefined;
}

const inserted = new WeakMap<PgTable, readonly Entry[]>();
const [COMMA, EQUALS] = [new StringChunk(", "), new StringChunk(" = ")];

export function insertedColumns(table: PgTable): readonly Entry[] {
  let entries = inserted.get(table);
  if (entries) return entries;
  entries = Object.entries(getTableColumns(table))
    // Drizzle's types leave it out.
    .filter(([, column]) => !(column as unknown as { shouldDisableInsert(): boolean }).shouldDisableInsert())
    .map(([key, column]): Entry => ({
      key,
      column,
      compute: column.defaultFn ? "defaultFn" : !column.default && column.onUpdateFn ? "onUpdateFn" : undefined,
    }));
  inserted.set(table, entries);
  return entries;
}

/** The row with its computed defaults, and `undefined` wherever the database's default applies. */
export function withDefaults(table: PgTable, row: Record<string, unknown>): Record<string, unknown> {
  let filled = row;
  for (const { key, column, compute } of insertedColumns(table)) {
    const given = row[key];
    if (given === undefined ? !compute : !(given instanceof Param && given.value === undefined)) continue;
    if (filled === row) filled = { ...row };
    // Wrapped, or Drizzle would compute a result of `undefined` again.
    filled[key] = compute && sqlOf([toChunk(column[compute]!(), column)]);
  }
  return filled;
}

/** What follows `set`. As in Drizzle, `$onUpdate` is called even for a column that is given. */
export function assignments(table: PgTable, set: UpdateSet): SQL {
  const columns = getTableColumns(table);
  const chunks: unknown[] = [];
  for (const key in columns) {
    const column = columns[key];
    if (set[key] === undefined && column.onUpdateFn === undefined) continue;
    const computed = column.onUpdateFn?.();
    if (chunks.length > 0) chunks.push(COMMA);
    chunks.push(new Name(column.name), EQUALS, set[key] ?? toChunk(computed, column));
  }
  return sqlOf(chunks);
}

function toChunk(value: unknown, column: PgColumn): SQL | Param {
  return is(value, SQL) ? value : new Param(value, column);
}
