import {
  Column,
  is,
  isSQLWrapper,
  Name,
  Param,
  Placeholder,
  SQL,
  type SQLChunk,
  StringChunk,
  Subquery,
  Table,
  View,
} from "drizzle-orm";

const IS_ALIAS = Symbol.for("drizzle:IsAlias");

/** Whether a table is Drizzle's proxy for one under another name. */
export function isAlias(table: object): boolean {
  return !!(table as Record<symbol, unknown>)[IS_ALIAS];
}

/** As `new SQL(chunks)`, without its search for tables, which only Drizzle's cache of results needs. */
export function sqlOf(chunks: unknown[]): SQL {
  const sql = new SQL([]);
  (sql as { queryChunks: SQLChunk[] }).queryChunks = chunks as SQLChunk[];
  return sql;
}

/** A copy of `sql` with each `Param`, `Placeholder` and bare value replaced, in the order of the text. */
export function mapValues(sql: SQL, replace: (value: unknown) => unknown): SQL {
  const map = (chunk: unknown): unknown => {
    if (chunk === undefined || typeof chunk === "function") return chunk;
    if (chunk instanceof StringChunk || chunk instanceof Column || chunk instanceof Name) return chunk;
    if (Array.isArray(chunk)) return chunk.map(map);
    // The proxy of a subquery or a view hides `getSQL` from all but `in`.
    if (chunk instanceof Param || typeof chunk !== "object" || !chunk || !("getSQL" in chunk)) return replace(chunk);
    if (is(chunk, SQL)) return mapValues(chunk, replace);
    if (is(chunk, Param) || is(chunk, Placeholder)) return replace(chunk);
    if (is(chunk, Subquery)) {
      const { sql, alias, isWith } = chunk._;
      return isWith ? chunk : new Subquery(mapValues(sql, replace), {}, alias);
    }
    if ([Table, SQL.Aliased, View, StringChunk, Column, Name].some((leaf) => is(chunk, leaf))) return chunk;
    if (!isSQLWrapper(chunk)) return replace(chunk);
    const inner = mapValues(chunk.getSQL(), replace);
    return chunk.shouldOmitSQLParens?.() ? inner : [inner];
  };
  const copy = sqlOf(sql.queryChunks.map(map));
  return (sql as unknown as { shouldInlineParams: boolean }).shouldInlineParams ? copy.inlineParams() : copy;
}
