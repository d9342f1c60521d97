import type { AlterTableCmd, AlterTableStmt, CreateStmt, Node, RangeVar } from "libpg-query";
import { columnOf, label, type SchemaObject } from "./catalog.ts";
import { addColumn, changeFill, changeType, dropColumn, fillOf } from "./columns.ts";
import { addConstraint, dropPart, setNotNull, validateConstraint } from "./constraints.ts";
import { dottedName, ofKind, relationName, withoutCasts } from "./nodes.ts";
import type { Transaction } from "./transaction.ts";

/** The parts of `ALTER TABLE` whose lock lets writes pass. */
const LETS_WRITES_PASS =
  /^AT_(ValidateConstraint|SetStatistics|(Set|Reset)(Rel)?Options|ClusterOn|DropCluster|AttachPartition|DetachPartition\w*)$/;

/** Its bit among the options of `LIKE`. */
const INCLUDING_DEFAULTS = 1 << 3;

/** Answers nothing where `IF NOT EXISTS` or `OR REPLACE` finds one. */
export function createRelation(
  { catalog }: Transaction,
  relation: RangeVar | undefined,
  mayExist = false,
): SchemaObject | undefined {
  const name = { ...relationName(relation), ...relation?.relpersistence === "t" && { schema: "pg_temp" } };
  const known = catalog.findExactly("relation", name);
  if (known && mayExist) return undefined;
  if (known) catalog.objects.delete(known);
  return catalog.create("relation", name);
}

/** A view, or a table that a query fills. */
export function nameColumns(relation: SchemaObject, query: Node | undefined, aliases: readonly Node[] = []): void {
  let [select] = ofKind("SelectStmt", [query]);
  while (select?.larg) select = select.larg;
  for (const [index, { name, val }] of ofKind("ResTarget", select?.targetList).entries()) {
    const value = withoutCasts(val);
    const source = ofKind("ColumnRef", [value])[0]?.fields ?? ofKind("FuncCall", [value])[0]?.funcname;
    const chosen = dottedName(aliases.slice(index, index + 1)).name || name || dottedName(source).name;
    columnOf(relation, source?.some((part) => "A_Star" in part) ? "*" : chosen);
  }
}

export function createTable(tx: Transaction, statement: CreateStmt): void {
  const { relation, tableElts, inhRelations, partspec, partbound } = statement;
  const table = createRelation(tx, relation, statement.if_not_exists);
  if (!table) return;
  tx.warnIfShared(table);
  if (partspec) table.traits.add("partitioned");
  const sources = [
    ...ofKind("RangeVar", inhRelations).map((relation) => ({ relation, options: INCLUDING_DEFAULTS })),
    ...ofKind("TableLikeClause", tableElts),
  ];
  for (const { relation, options = 0 } of sources) {
    const source = tx.catalog.get("relation", relationName(relation));
    for (const column of source.columns) {
      const filledBy = options & INCLUDING_DEFAULTS ? column.filledBy : undefined;
      table.columns.push({ ...column, released: table.released, filledBy });
    }
    if (partbound) tx.lock(source);
  }
  for (const column of ofKind("ColumnDef", tableElts)) if (column.typeName) addColumn(tx, table, column);
  for (const constraint of ofKind("Constraint", tableElts)) addConstraint(tx, table, constraint);
}

export function alterTable(tx: Transaction, { relation, cmds, objtype, missing_ok }: AlterTableStmt): void {
  const name = relationName(relation);
  const commands = ofKind("AlterTableCmd", cmds);
  const space = objtype === "OBJECT_TYPE" ? "type" : "relation";
  const known = objtype === "OBJECT_INDEX" ? tx.catalog.findIndex(name)?.table : tx.catalog.find(space, name);
  if (!known && missing_ok) return;
  const table = known ?? tx.catalog.get(space, name);
  if (space === "relation" && commands.some(({ subtype = "" }) => !LETS_WRITES_PASS.test(subtype))) tx.lock(table);
  for (const command of commands) alter(tx, table, command);
}

function alter(tx: Transaction, table: SchemaObject, { subtype, name, def, missing_ok }: AlterTableCmd): void {
  const [definition] = ofKind("ColumnDef", [def]);
  const [partition] = ofKind("PartitionCmd", [def]);
  const waits = `Reads and writes of ${label(table)} wait while`;
  switch (subtype) {
    case "AT_AddColumn":
      if (missing_ok && table.columns.some(({ name }) => name === definition.colname)) return;
      return addColumn(tx, table, definition);
    case "AT_DropColumn":
      return dropColumn(tx, table, columnOf(table, name));
    case "AT_AlterColumnType":
      return changeType(tx, table, columnOf(table, name), definition);
    case "AT_ColumnDefault":
      return changeFill(tx, table, columnOf(table, name), fillOf(def));
    case "AT_AddIdentity":
      return changeFill(tx, table, columnOf(table, name), "default");
    case "AT_DropIdentity":
    case "AT_DropExpression":
      return changeFill(tx, table, columnOf(table, name), undefined);
    case "AT_SetExpression":
      return tx.warn(table, "generated-column", `${waits} it is rewritten, to give each row its ${name}.`);
    case "AT_SetNotNull":
      return setNotNull(tx, table, columnOf(table, name));
    case "AT_DropNotNull":
      columnOf(table, name).notNull = false;
      return;
    case "AT_AddConstraint":
      return addConstraint(tx, table, ofKind("Constraint", [def])[0]);
    case "AT_ValidateConstraint":
      return validateConstraint(tx, table, name);
    case "AT_DropConstraint":
      return table.parts.filter((part) => part.name === name).forEach((part) => dropPart(tx, table, part));
    case "AT_SetLogged":
    case "AT_SetUnLogged":
    case "AT_SetTableSpace":
    case "AT_SetAccessMethod":
      return tx.warn(table, "rewrite-table", `${waits} it is rewritten.`);
    case "AT_AttachPartition": {
      // An index's partition is an index.
      if (!partition.bound) return;
      const part = tx.catalog.get("relation", relationName(partition.name));
      tx.lock(part);
      if (part.parts.some(({ kind, valid }) => kind === "check" && valid)) return;
      return tx.warn(part, "attach-partition", `Reads and writes of ${label(part)} wait while every row is checked.`);
    }
    case "AT_DetachPartition":
      if (partition.concurrent) return;
      tx.lock(table);
      return tx.warn(table, "detach-partition", `${waits} this transaction lasts.`);
  }
}
