import type { Constraint, IndexStmt, Node } from "libpg-query";
import { type Column, columnOf, label, type SchemaObject, type TablePart } from "./catalog.ts";
import { columnsIn, ofKind, relationName, words } from "./nodes.ts";
import type { Transaction } from "./transaction.ts";

/** The name that PostgreSQL chooses where none is given. */
function defaultName(table: SchemaObject, columns: readonly Column[], suffix: string): string {
  return [table.name, ...columns.map(({ name }) => name), suffix].join("_");
}

function provenNotNull(check: Node | undefined): string[] {
  if (check && "BoolExpr" in check && check.BoolExpr.boolop === "AND_EXPR") {
    return (check.BoolExpr.args ?? []).flatMap(provenNotNull);
  }
  return ofKind("NullTest", [check]).flatMap(({ nulltesttype, arg }) =>
    nulltesttype === "IS_NOT_NULL" && arg && "ColumnRef" in arg ? columnsIn(arg) : []
  );
}

export function setNotNull(tx: Transaction, table: SchemaObject, column: Column): void {
  if (column.notNull) return;
  if (!table.parts.some(({ valid, notNull }) => valid && notNull?.includes(column))) {
    const message = `Reads and writes of ${label(table)} wait while every row is checked for a null ${column.name}.`;
    tx.warn(table, "set-not-null", message);
  }
  requireValue(tx, table, column);
}

/** Makes a column NOT NULL, which a release that does not know it cannot meet. */
export function requireValue(tx: Transaction, table: SchemaObject, column: Column): void {
  column.notNull = true;
  if (column.released || column.filledBy) return;
  const message = `${label(table)}.${column.name} is NOT NULL without a default, so the running release cannot insert.`;
  tx.warn(table, "required-column", message);
}

/** `own` is the new column in whose definition it stands. */
export function addConstraint(tx: Transaction, table: SchemaObject, constraint: Constraint, own?: Column): void {
  const { contype, conname, raw_expr: check, indexname, skip_validation: skips } = constraint;
  const named = (names: string[]): Column[] => own && !check ? [own] : names.map((name) => columnOf(table, name));
  const base = { released: tx.catalog.released, valid: !skips };
  const waits = `Reads and writes of ${label(table)} wait while`;
  if (contype === "CONSTR_CHECK") {
    const columns = named([...new Set(columnsIn(check))]);
    const name = conname ?? defaultName(table, columns.length === 1 ? columns : [], "check");
    table.parts.push({ ...base, name, kind: "check", columns, computed: true, notNull: named(provenNotNull(check)) });
    if (!skips) tx.warn(table, "add-check", `${waits} every row is checked against ${name}.`);
  } else if (contype === "CONSTR_NOTNULL" && !own) {
    const columns = named(words(constraint.keys));
    if (!skips) return setNotNull(tx, table, columns[0]);
    const name = conname ?? defaultName(table, columns, "not_null");
    table.parts.push({ ...base, name, kind: "check", columns, notNull: columns });
  } else if (contype === "CONSTR_FOREIGN") {
    const columns = named(words(constraint.fk_attrs));
    const other = tx.catalog.get("relation", relationName(constraint.pktable));
    table.parts.push({ ...base, name: conname ?? defaultName(table, columns, "fkey"), kind: "foreign key", columns });
    tx.lock(other);
    // PostgreSQL knows that a new column without a default holds only nulls.
    if (skips || (own && !own.filledBy)) return;
    const tables = [...new Set([table, other])].filter(({ released }) => released).map(label).join(" and ");
    tx.warn(table, "add-foreign-key", `Writes to ${tables} wait while the foreign key is checked for every row.`);
  } else if (contype === "CONSTR_EXCLUSION") {
    tx.warn(table, "add-exclusion", `${waits} the index of the exclusion constraint is built.`);
  } else if (contype === "CONSTR_PRIMARY" || contype === "CONSTR_UNIQUE") {
    const isPrimary = contype === "CONSTR_PRIMARY";
    const index = table.parts.find(({ name }) => name === indexname);
    const columns = index?.columns ?? named(words(constraint.keys));
    const name = conname ?? indexname ?? defaultName(table, isPrimary ? [] : columns, isPrimary ? "pkey" : "key");
    table.parts = [...table.parts.filter((part) => part !== index), {
      ...base,
      name,
      kind: "key",
      columns,
      unique: true,
    }];
    if (!indexname) tx.warn(table, "add-unique", `${waits} the index of ${name} is built.`);
    for (const column of isPrimary ? columns : []) (indexname ? setNotNull : requireValue)(tx, table, column);
  }
}

export function validateConstraint(tx: Transaction, table: SchemaObject, name: string | undefined): void {
  const constraint = table.parts.find((part) => part.name === name);
  if (tx.locked.size > 0 && !constraint?.valid) {
    const tables = [...tx.locked].map(label).join(" and ");
    tx.warn(
      table,
      "validate-constraint",
      `This transaction has locked ${tables}, so writes wait while ${name} is validated.`,
    );
  }
  if (constraint) constraint.valid = true;
}

export function dropPart(tx: Transaction, table: SchemaObject, part: TablePart): void {
  table.parts = table.parts.filter((other) => other !== part);
  if (!part.unique) return;
  const isAlike = ({ unique, columns }: TablePart): boolean =>
    unique === true && new Set(columns).symmetricDifference(new Set(part.columns)).size === 0;
  const columns = part.columns.map(({ name }) => name).join(", ");
  const message = `Without ${part.name}, the running release fails where it writes ${
    label(table)
  } ON CONFLICT (${columns}).`;
  tx.warn(part, "drop-unique", message, {
    // A column or a table that goes has a notice of its own.
    unless: () =>
      table.parts.some(isAlike) || !tx.catalog.objects.has(table) ||
      part.columns.some((column) => !table.columns.includes(column)),
  });
}

export function createIndex(tx: Transaction, statement: IndexStmt): void {
  const { relation, idxname, indexParams, whereClause, unique, concurrent } = statement;
  const table = tx.catalog.get("relation", relationName(relation));
  if (statement.if_not_exists && table.parts.some(({ name }) => name === idxname)) return;
  const elements = ofKind("IndexElem", indexParams);
  const keys = elements.flatMap(({ name, expr }) => name ?? columnsIn(expr)).map((name) => columnOf(table, name));
  const name = idxname ?? defaultName(table, keys, "idx");
  table.parts.push({
    name,
    kind: "index",
    released: tx.catalog.released,
    columns: [...new Set([...keys, ...columnsIn(whereClause).map((name) => columnOf(table, name))])],
    unique,
    computed: whereClause !== undefined || elements.some(({ expr }) => expr),
    valid: true,
  });
  if (concurrent) return;
  tx.lock(table);
  const isPartitioned = table.traits.has("partitioned");
  // With ONLY, nothing is built.
  if (isPartitioned && !relation?.inh) return;
  tx.warn(table, "create-index", `Writes to ${label(table)} wait while the index ${name} is built.`, {
    fix: isPartitioned
      ? "Create it ON ONLY the table, build each partition's index CONCURRENTLY, and attach those to it."
      : undefined,
  });
}
