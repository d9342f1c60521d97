import {
  createTableRelationsHelpers,
  extractTablesRelationalConfig,
  type ExtractTablesWithRelations,
  type TablesRelationalConfig,
} from "drizzle-orm";
import type { PgDialect, PgSession, PgTable } from "drizzle-orm/pg-core";
import { RelationalQueryBuilder } from "drizzle-orm/pg-core/query-builders/query";

/** `findMany` and `findFirst` for each table of `Tables`. */
export type RelationalQueries<Tables extends Record<string, unknown>> = {
  readonly [Name in keyof ExtractTablesWithRelations<Tables>]: RelationalQueryBuilder<
    ExtractTablesWithRelations<Tables>,
    ExtractTablesWithRelations<Tables>[Name]
  >;
};

const extracted = new WeakMap<object, { tables: TablesRelationalConfig; tableNamesMap: Record<string, string> }>();

export function relationalQueries<Tables extends Record<string, unknown>>(
  schema: Tables,
  dialect: PgDialect,
  session: PgSession,
): RelationalQueries<Tables> {
  let config = extracted.get(schema);
  if (!config) extracted.set(schema, config = extractTablesRelationalConfig(schema, createTableRelationsHelpers));
  const { tables, tableNamesMap } = config;
  const queries: Record<string, unknown> = {};
  for (const name in tables) {
    const table = schema[name] as PgTable;
    queries[name] = new RelationalQueryBuilder(schema, tables, tableNamesMap, table, tables[name], dialect, session);
  }
  return queries as RelationalQueries<Tables>;
}
