import { type AdminQuery, quoteName } from "../drivers/driver.ts";
import type { ParsedStatement } from "./statements.ts";

/**
 * Drops what an interrupted `CREATE INDEX CONCURRENTLY` or `REINDEX CONCURRENTLY` has left. Such an index serves no
 * query, yet it slows writes, may refuse them, and would pass for the finished one with `IF NOT EXISTS`.
 */
export async function dropInvalidIndexes(query: AdminQuery, { node }: ParsedStatement, schema: string): Promise<void> {
  if (!node || !("IndexStmt" in node || "ReindexStmt" in node)) return;
  const { idxname, relation } = "IndexStmt" in node ? node.IndexStmt : {};
  const table = [relation?.schemaname, relation?.relname].flatMap((name) => name ? quoteName(name) : []).join(".");
  const [chosen, params] = relation
    ? ["i.indrelid = to_regclass($1) and c.relname = coalesce($2::text::name, c.relname)", [table, idxname ?? null]]
    : ["c.relnamespace = to_regnamespace($1) and c.relname ~ '_cc(new|old)\\d*$'", [quoteName(schema)]];
  const indexes = await query<{ name: string }>(
    `select c.oid::regclass::text as name from pg_index i join pg_class c on c.oid = i.indexrelid
      where not i.indisvalid and c.relkind = 'i' and ${chosen}`,
    params,
  );
  for (const { name } of indexes) await query(`drop index concurrently if exists ${name}`);
}
