import type { ColumnDef, Node } from "libpg-query";
import { type Catalog, type Column, label, type SchemaObject } from "./catalog.ts";
import { isSerial, isWidening, keepsValue, typeOf } from "./column-types.ts";
import { addConstraint, requireValue } from "./constraints.ts";
import { dottedName, type Name, ofKind, within, withoutCasts } from "./nodes.ts";
import type { Transaction } from "./transaction.ts";

/** Of PostgreSQL and its usual extensions, the functions that answer differently for each row. */
const VOLATILE =
  /^((next|curr|last|set)val|clock_timestamp|timeofday|uuidv[47]|uuid_generate_v(1|1mc|4|7)|gen_\w+|random\w*|array_(shuffle|sample))$/;

function isVolatile(catalog: Catalog, name: Name): boolean {
  const own = catalog.find("function", name);
  if (own) return own.traits.has("volatile");
  // A function is volatile unless it is declared otherwise.
  return VOLATILE.test(name.name) || ![undefined, "pg_catalog", "tenon"].includes(name.schema);
}

export function fillOf(expression: Node | undefined): Column["filledBy"] {
  const value = withoutCasts(expression);
  if (!value || ("A_Const" in value && value.A_Const.isnull)) return undefined;
  const { schema = "tenon", name } = dottedName(ofKind("FuncCall", [value])[0]?.funcname);
  return schema === "tenon" && name === "current_tenant" ? "tenant" : "default";
}

function rewrites(table: SchemaObject): string {
  return `Reads and writes of ${label(table)} wait while it is rewritten`;
}

export function addColumn(tx: Transaction, table: SchemaObject, definition: ColumnDef): void {
  const { colname: name = "", typeName } = definition;
  const constraints = ofKind("Constraint", definition.constraints);
  const find = (kind: string) => constraints.find(({ contype }) => contype === `CONSTR_${kind}`);
  const [value, generated] = [find("DEFAULT")?.raw_expr, find("GENERATED")];
  const isCounter = isSerial(typeName) || find("IDENTITY") !== undefined;
  const column: Column = {
    name,
    released: tx.catalog.released,
    type: typeOf(definition),
    notNull: isCounter,
    filledBy: generated ? "expression" : isCounter ? "default" : fillOf(value),
  };
  table.columns = [...table.columns.filter((other) => other.name !== name), column];

  const calls = within("FuncCall", value).map(({ funcname }) => dottedName(funcname));
  const volatile = calls.find((call) => isVolatile(tx.catalog, call));
  if (volatile) tx.warn(table, "volatile-default", `${rewrites(table)}, to call ${label(volatile)}() for each row.`);
  else if (isCounter || generated?.generated_kind === "s") {
    tx.warn(table, "generated-column", `${rewrites(table)}, to give each row its ${name}.`);
  } else if (
    !typeName?.arrayBounds && tx.catalog.find("type", dottedName(typeName?.names))?.traits.has("constrained")
  ) {
    tx.warn(table, "rewrite-table", `${rewrites(table)}, since the domain of ${name} has a constraint.`, {
      fix: "Use the domain's base type, and add a CHECK with NOT VALID.",
    });
  }
  if (find("NOTNULL")) requireValue(tx, table, column);
  for (const constraint of constraints) addConstraint(tx, table, constraint, column);
}

export function changeType(tx: Transaction, table: SchemaObject, column: Column, definition: ColumnDef): void {
  const [from, to] = [column.type, typeOf(definition)];
  column.type = to;
  if (!from || !isWidening(from, to) || !keepsValue(definition.raw_default, column.name, to)) {
    const message = `${rewrites(table)} for the new type of ${column.name}, which the running release does not expect.`;
    return tx.warn(table, "change-type", message);
  }
  const redone = table.parts.find(({ computed, valid, columns }) => computed && valid && columns.includes(column));
  if (!redone) return;
  const message = `Reads and writes of ${label(table)} wait while the ${redone.kind} ${redone.name} is worked out ` +
    `again for the new type of ${column.name}.`;
  tx.warn(table, "change-type", message, {
    fix: `Drop the ${redone.kind} first, and add it again ${redone.kind === "check" ? "NOT VALID" : "CONCURRENTLY"}.`,
  });
}

export function changeFill(tx: Transaction, table: SchemaObject, column: Column, fill: Column["filledBy"]): void {
  const before = column.filledBy;
  column.filledBy = fill;
  if (before === "tenant") tx.warnIfShared(table);
  // Of a column that no migration has made, nothing is known.
  else if (!fill && (before || !column.type)) {
    const message = `${
      label(table)
    }.${column.name} loses its default, so the running release cannot insert without it.`;
    tx.warn(table, "drop-default", message, {
      unless: () => Boolean(column.filledBy || (column.type && !column.notNull)) || !table.columns.includes(column),
    });
  }
}

export function dropColumn(tx: Transaction, table: SchemaObject, column: Column): void {
  table.columns = table.columns.filter((other) => other !== column);
  table.parts = table.parts.filter(({ columns }) => !columns.includes(column));
  if (column.filledBy === "tenant") tx.warnIfShared(table);
  const message = `The running release fails where it uses ${label(table)}.${column.name}, ` +
    "as every insert and every select() of the whole table does.";
  tx.warn(column, "drop-column", message, {
    fix: column.notNull && !column.filledBy
      ? "Make it nullable and release code that does not use it first. Drop it in the release after."
      : undefined,
    // This is how drizzle-kit changes the expression of a generated column.
    unless: () => column.filledBy === "expression" && table.columns.some(({ name }) => name === column.name),
  });
}
