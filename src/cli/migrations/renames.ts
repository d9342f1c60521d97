import { statementsOf } from "../../storage/migrations/statements.ts";
import type { Named, Snapshot } from "./snapshots.ts";

/** drizzle-kit's statements from one snapshot to another. */
export type Differ = (from: Snapshot, to: Snapshot) => Promise<string[]>;

/**
 * drizzle-kit leaves out what else has changed about something that it renames. So of its statements only the renames
 * are kept, and the rest is written anew from the schema as they leave it.
 */
export async function completeRenames(
  statements: readonly string[],
  { from, to, diff }: { from: Snapshot; to: Snapshot; diff: Differ },
): Promise<readonly string[]> {
  const renamed = structuredClone(from);
  const renames: string[] = [];
  for (const sql of statements) {
    const [{ node } = { node: undefined }] = await statementsOf(sql);
    if (node && "AlterObjectSchemaStmt" in node) return statements;
    if (!node || !("RenameStmt" in node)) continue;
    const { renameType, relation, object, subname = "", newname = "" } = node.RenameStmt;
    const path = object && "List" in object ? object.List.items ?? [] : [];
    const [name = "", schema = "public"] = relation
      ? [relation.relname, relation.schemaname]
      : path.map((part) => "String" in part ? part.String.sval : "").reverse();
    const old = { schema, name };
    if (renameType === "OBJECT_SCHEMA") return statements;
    if (renameType === "OBJECT_COLUMN") renameColumn(renamed, old, subname, newname);
    else if (renameType === "OBJECT_TABLE") renameTable(renamed, old, newname);
    else if (renameType === "OBJECT_TYPE") renameEnum(renamed, old, newname);
    else if (renameType === "OBJECT_SEQUENCE") move(renamed.sequences, old, newname);
    else if (renameType?.endsWith("VIEW")) move(renamed.views, old, newname);
    else continue;
    renames.push(sql);
  }
  if (renames.length === 0) return statements;

  // No step both adds and removes things of one kind, so drizzle-kit does not ask again.
  const cleared = structuredClone(renamed);
  cleared.views = shared(cleared.views, to.views);
  const widened = structuredClone(to);
  widened.enums = { ...renamed.enums, ...to.enums };
  widened.sequences = { ...renamed.sequences, ...to.sequences };
  for (const [key, table] of Object.entries(cleared.tables)) {
    table.policies = shared(table.policies, to.tables[key]?.policies);
    widened.tables[key] ??= { ...table, indexes: {}, foreignKeys: {} };
    widened.tables[key].columns = { ...table.columns, ...widened.tables[key].columns };
  }
  return [...renames, ...await diff(renamed, cleared), ...await diff(cleared, widened), ...await diff(widened, to)];
}

function shared<T>(some: Record<string, T> = {}, others: Record<string, T> = {}): Record<string, T> {
  return Object.fromEntries(Object.entries(some).filter(([key]) => Object.hasOwn(others, key)));
}

function move<T extends Named>(all: Record<string, T>, { schema, name }: Named, to: string): void {
  all[`${schema}.${to}`] = { ...all[`${schema}.${name}`], name: to };
  delete all[`${schema}.${name}`];
}

function keysTo({ tables }: Snapshot, { schema, name }: Named): { tableTo: string; columnsTo: string[] }[] {
  return Object.values(tables).flatMap(({ foreignKeys }) => Object.values(foreignKeys))
    .filter(({ schemaTo = "public", tableTo }) => schemaTo === schema && tableTo === name);
}

function renameTable(snapshot: Snapshot, table: Named, to: string): void {
  for (const key of keysTo(snapshot, table)) key.tableTo = to;
  for (const key of Object.values(snapshot.tables[`${table.schema}.${table.name}`].foreignKeys)) key.tableFrom = to;
  move(snapshot.tables, table, to);
}

function renameEnum(snapshot: Snapshot, type: Named, to: string): void {
  move(snapshot.enums, type, to);
  for (const column of Object.values(snapshot.tables).flatMap(({ columns }) => Object.values(columns))) {
    if (column.typeSchema === type.schema && column.type.replace(/(\[\d*\])+$/, "") === type.name) {
      column.type = to + column.type.slice(type.name.length);
    }
  }
}

function renameColumn(snapshot: Snapshot, owner: Named, from: string, to: string): void {
  const table = snapshot.tables[`${owner.schema}.${owner.name}`];
  table.columns[to] = { ...table.columns[from], name: to };
  delete table.columns[from];
  const lists = [
    ...Object.values({ ...table.compositePrimaryKeys, ...table.uniqueConstraints }).map(({ columns }) => columns),
    ...Object.values(table.foreignKeys).map(({ columnsFrom }) => columnsFrom),
    ...keysTo(snapshot, owner).map(({ columnsTo }) => columnsTo),
  ];
  for (const list of lists) if (list.includes(from)) list[list.indexOf(from)] = to;
  for (const key of Object.values(table.indexes).flatMap(({ columns }) => columns)) {
    if (!key.isExpression && key.expression === from) key.expression = to;
  }
}
