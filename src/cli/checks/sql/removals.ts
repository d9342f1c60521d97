import type { AlterObjectSchemaStmt, DropStmt, RenameStmt } from "libpg-query";
import { columnOf, label, type SchemaObject, type Space } from "./catalog.ts";
import { dropPart } from "./constraints.ts";
import { dottedName, type Name, objectName, ofKind, relationName } from "./nodes.ts";
import type { Transaction } from "./transaction.ts";

/** What code can name, by the parser's word for it. */
const KINDS: Readonly<Record<string, readonly [noun: string, space: Space] | undefined>> = {
  OBJECT_TABLE: ["table", "relation"],
  OBJECT_FOREIGN_TABLE: ["table", "relation"],
  OBJECT_VIEW: ["view", "relation"],
  OBJECT_MATVIEW: ["view", "relation"],
  OBJECT_SEQUENCE: ["sequence", "relation"],
  OBJECT_TYPE: ["type", "type"],
  OBJECT_DOMAIN: ["domain", "type"],
  OBJECT_FUNCTION: ["function", "function"],
  OBJECT_PROCEDURE: ["procedure", "function"],
  OBJECT_ROUTINE: ["function", "function"],
};

const fails = (what: string): string => `The running release fails where it uses ${what}.`;

/** Whether something else answers to an object's name now. A view must have all the columns. */
function isReplaced({ catalog }: Transaction, { space, columns }: SchemaObject, name: Name): boolean {
  const names = catalog.findExactly(space, name)?.columns.map(({ name }) => name);
  return names !== undefined &&
    (names.includes("*") || columns.every(({ name, released }) => !released || name === "*" || names.includes(name)));
}

export function drop(tx: Transaction, { removeType = "OBJECT_TABLE", objects = [], ...options }: DropStmt): void {
  const { catalog } = tx;
  for (const node of objects) {
    const name = objectName(node);
    const kind = KINDS[removeType];
    if (kind) {
      const [noun, space] = kind;
      if (options.missing_ok && !catalog.find(space, name)) continue;
      const object = catalog.get(space, name);
      catalog.objects.delete(object);
      const message = fails(`the ${noun} ${label(object)}`);
      if (noun === "table") tx.warn(object, "drop-table", message);
      else if (!object.traits.has("trigger")) {
        tx.warn(object, "drop-object", message, { unless: () => isReplaced(tx, object, object) });
      }
    } else if (removeType === "OBJECT_INDEX") dropIndex(tx, name, options);
    else if (removeType === "OBJECT_SCHEMA") {
      tx.warn(schemaNamed(tx, name.name), "drop-object", fails(`the schema ${name.name}`));
      for (const object of catalog.objects) if (object.schema === name.name) catalog.objects.delete(object);
    } else if (removeType === "OBJECT_EXTENSION") {
      tx.warn({ released: true }, "drop-object", fails(`the extension ${name.name}`));
    } else if (/^OBJECT_(TRIGGER|POLICY|RULE)$/.test(removeType)) {
      const table = catalog.find("relation", dottedName(ofKind("List", [node])[0].items?.slice(0, -1)));
      if (table) tx.lock(table);
    }
  }
}

function schemaNamed({ catalog }: Transaction, name: string): { released: boolean } {
  return { released: !catalog.newSchemas.has(name) };
}

function dropIndex(tx: Transaction, name: Name, { concurrent, missing_ok }: DropStmt): void {
  const { table, index } = tx.catalog.findIndex(name) ?? {};
  if (table && index) dropPart(tx, table, index);
  if (concurrent || (!table && missing_ok)) return;
  if (table) tx.lock(table);
  const message = `Dropping ${name.name} blocks reads and writes of ${table ? label(table) : "its table"} ` +
    "until this transaction ends.";
  // The index of a partitioned table cannot be dropped in another way.
  if (!table?.traits.has("partitioned")) tx.warn(table ?? { released: true }, "drop-index", message);
}

export function rename(tx: Transaction, statement: RenameStmt): void {
  const { catalog } = tx;
  const { renameType = "OBJECT_TABLE", relation, subname = "", newname = "" } = statement;
  const index = /_(INDEX|TABLE)$/.test(renameType) ? catalog.findIndex(relationName(relation))?.index : undefined;
  if (index) index.name = newname;
  else if (renameType === "OBJECT_SCHEMA") {
    tx.warn(schemaNamed(tx, subname), "rename-object", fails(`the schema ${subname}`));
    for (const object of catalog.objects) if (object.schema === subname) object.schema = newname;
  } else if (/_(COLUMN|ATTRIBUTE|TABCONSTRAINT)$/.test(renameType)) {
    const table = catalog.get(renameType === "OBJECT_ATTRIBUTE" ? "type" : "relation", relationName(relation));
    tx.lock(table);
    if (renameType === "OBJECT_TABCONSTRAINT") {
      for (const part of table.parts) if (part.name === subname) part.name = newname;
    } else {
      const column = columnOf(table, subname);
      column.name = newname;
      tx.warn(column, "rename-column", fails(`${label(table)}.${subname}`));
    }
  } else move(tx, { ...statement, objectType: renameType }, { name: newname });
}

/** Gives an object another name or another schema. */
export function move(tx: Transaction, statement: AlterObjectSchemaStmt, to: Partial<Name>): void {
  const { objectType = "OBJECT_TABLE", relation, object: node, missing_ok } = statement;
  const kind = KINDS[objectType];
  if (!kind) return;
  const [noun, space] = kind;
  const name = node ? objectName(node) : relationName(relation);
  if (missing_ok && !tx.catalog.find(space, name)) return;
  const object = tx.catalog.get(space, name);
  const old = { schema: object.schema, name: object.name };
  Object.assign(object, to);
  if (noun === "table") tx.lock(object);
  if (space === "relation") tx.warnIfShared(object);
  if (object.traits.has("trigger")) return;
  tx.warn(object, noun === "table" ? "rename-table" : "rename-object", fails(`the ${noun} ${label(old)}`), {
    // A new table under the old name would lack the rows.
    unless: () =>
      isReplaced(tx, object, old) && (noun !== "table" || tx.catalog.findExactly(space, old)!.traits.has("view")),
  });
}
