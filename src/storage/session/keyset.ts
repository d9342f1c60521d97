import { isMessage } from "@bufbuild/protobuf";
import { timestampDate, TimestampSchema } from "@bufbuild/protobuf/wkt";
import { and, asc, type Column, desc, gt, gte, lt, lte, or, type SQL, sql } from "drizzle-orm";
import type { Page } from "../../mediator/features/paging/cursors.ts";

interface Key {
  readonly column: Column;
  readonly value: unknown;
  /** Whether the rows wanted have larger values. */
  readonly rising: boolean;
}

/**
 * The condition and the order of a page's rows, in either direction. `columns` is a table, or any object with a column
 * for each field of `paging.by`. `order` is that of the whole list, with its first key first.
 */
export function keyset<Position extends object>(
  page: Omit<Page<Position>, "limit">,
  columns: { readonly [Name in keyof NoInfer<Position>]-?: Column },
  order: { readonly [Name in keyof NoInfer<Position>]-?: "asc" | "desc" },
): { where: SQL | undefined; orderBy: SQL[] } {
  const { after, before, backward } = page;
  const names = Object.keys(order) as (keyof Position)[];
  const beyond = (position: Position, later: boolean): SQL | undefined =>
    past(names.map((name) => ({
      column: columns[name],
      value: toColumnValue(position[name], columns[name]),
      rising: (order[name] === "asc") === later,
    })));
  return {
    where: and(after && beyond(after, true), before && beyond(before, false)),
    orderBy: names.map((name) => ((order[name] === "asc") === backward ? desc : asc)(columns[name])),
  };
}

/** Each form lets an index on the keys start at the position. */
function past(keys: readonly Key[]): SQL | undefined {
  const [{ column, value, rising }, ...rest] = keys;
  const [strictly, from] = rising ? [gt, gte] : [lt, lte];
  if (rest.length === 0) return strictly(column, value);
  if (rest.some((key) => key.rising !== rising)) {
    return and(from(column, value), or(strictly(column, value), past(rest)));
  }
  const row = (part: (key: Key) => Column | ReturnType<typeof sql.param>): SQL =>
    sql`(${sql.join(keys.map(part), sql`, `)})`;
  return strictly(row((key) => key.column), row((key) => sql.param(key.value, key.column)));
}

function toColumnValue(value: unknown, column: Column): unknown {
  if (!isMessage(value, TimestampSchema)) return value;
  return column.dataType === "date" ? timestampDate(value) : timestampDate(value).toISOString();
}
