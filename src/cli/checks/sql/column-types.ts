import type { ColumnDef, Node, TypeName } from "libpg-query";
import { isDeepStrictEqual } from "node:util";
import { dottedName, ofKind, within } from "./nodes.ts";

export interface ColumnType {
  readonly name: string;
  /** A length, or a precision and a scale. */
  readonly limits: readonly unknown[];
  readonly array: boolean;
  readonly collation?: string;
}

const SERIALS = new Map(Object.entries({
  smallserial: "int2",
  serial2: "int2",
  serial: "int4",
  serial4: "int4",
  bigserial: "int8",
  serial8: "int8",
}));

/** Those whose limit can be raised, or lifted, without a look at the rows. */
const WIDENS = /^(varchar|varbit|numeric|timestamp|timestamptz|time|timetz|interval)$/;
/** Pairs that are stored alike. */
const ALIKE = ["varchar text", "text varchar", "cidr inet"];

export function isSerial(type: TypeName | undefined): boolean {
  return SERIALS.has(dottedName(type?.names).name);
}

export function typeOf({ typeName, collClause }: ColumnDef): ColumnType {
  const { name } = dottedName(typeName?.names);
  const limits = (typeName?.typmods ?? []).map((node) =>
    "A_Const" in node && node.A_Const.ival ? node.A_Const.ival.ival ?? 0 : JSON.stringify(within("String", node))
  );
  if (name === "numeric" && limits.length === 1) limits.push(0);
  const collation = collClause && dottedName(collClause.collname).name;
  return { name: SERIALS.get(name) ?? name, limits, array: typeName?.arrayBounds !== undefined, collation };
}

/** Whether PostgreSQL changes a column from one type to the other in its catalog alone. */
export function isWidening(from: ColumnType, to: ColumnType): boolean {
  if (isDeepStrictEqual(from, to)) return true;
  if (from.array || to.array || from.collation !== to.collation) return false;
  if (from.name !== to.name) return ALIKE.includes(`${from.name} ${to.name}`) && to.limits.length === 0;
  if (!WIDENS.test(to.name)) return false;
  if (to.limits.length === 0) return true;
  // An interval's first limit says which fields it has.
  const size = to.name === "interval" ? 1 : 0;
  // Times have six digits unless they say otherwise.
  const before = from.limits[size] ?? (to.name.startsWith("time") ? 6 : Infinity);
  return Number(to.limits[size]) >= Number(before) &&
    to.limits.every((limit, index) => index === size || limit === from.limits[index]);
}

/** Whether a `USING` clause is absent, or does what would be done without it. */
export function keepsValue(using: Node | undefined, column: string, to: ColumnType): boolean {
  if (!using) return true;
  if (!("TypeCast" in using)) return dottedName(ofKind("ColumnRef", [using])[0]?.fields).name === column;
  const { arg, typeName } = using.TypeCast;
  return isDeepStrictEqual({ ...typeOf({ typeName }), collation: to.collation }, to) && keepsValue(arg, column, to);
}
