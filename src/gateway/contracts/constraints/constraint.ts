import { type DescField, ScalarType } from "@bufbuild/protobuf";

/** A scalar as a message holds it. An enum's value is its number. */
export type Value = string | number | bigint | boolean;

/** One thing that is known to be demanded of a value. What cannot be told for certain is left out, or is a note. */
export type Constraint =
  | { readonly kind: "required" | "forbidden" | "unique" | "finite" | "notNaN" }
  /** `buf.validate` rules are not applied inside this value. */
  | { readonly kind: "unchecked" }
  /** In characters, bytes, items or entries. */
  | { readonly kind: "size"; readonly min?: number; readonly max?: number }
  | { readonly kind: "min" | "max"; readonly value: number | bigint; readonly exclusive?: boolean }
  | { readonly kind: "multipleOf"; readonly value: number }
  | { readonly kind: "in" | "notIn" | "examples"; readonly values: readonly Value[] }
  | { readonly kind: "default"; readonly value: Value }
  /** A regular expression, the name of a JSON Schema format, or a sentence. */
  | { readonly kind: "pattern" | "notPattern" | "format" | "note"; readonly text: string }
  | { readonly kind: "either"; readonly options: readonly Constraints[] }
  /** Rules on text after it is tidied. They say nothing of text that matches `pattern`, which tidying may change. */
  | { readonly kind: "unless"; readonly pattern: string; readonly constraints: Constraints }
  /** Of a list's items or a map's values, or of a map's keys. */
  | { readonly kind: "items" | "keys"; readonly constraints: Constraints }
  | { readonly kind: "field"; readonly field: DescField; readonly constraints: Constraints }
  | { readonly kind: "someField"; readonly fields: readonly DescField[] };

/** All of them hold. */
export type Constraints = readonly Constraint[];

export const REQUIRED: Constraint = { kind: "required" };

export function has(constraints: Constraints, kind: Constraint["kind"]): boolean {
  return constraints.some((constraint) => constraint.kind === kind);
}

export function inside(constraints: Constraints, part: "items" | "keys" | DescField): Constraints {
  return constraints.flatMap((each) =>
    "constraints" in each && (each.kind === "field" ? each.field : each.kind) === part ? each.constraints : []
  );
}

export function note(text: string): Constraint {
  return { kind: "note", text };
}

/** The value of a scalar or enum field that was not sent. Other fields have none. */
export function zeroOf(field: DescField): Value | undefined {
  if (field.fieldKind === "enum") return field.enum.values[0].number;
  return field.fieldKind === "scalar" ? zeroOfType(field.scalar) : undefined;
}

export function zeroOfType(type: ScalarType): Value {
  return type === ScalarType.STRING || type === ScalarType.BYTES ? "" : type === ScalarType.BOOL ? false : 0;
}

/** The same constraints, except that `zero`, or an empty list or map, passes. */
export function orZero(constraints: Constraints, zero: Value | undefined): Constraints {
  const refusing = constraints.filter((each) => refusesZero([each], zero));
  if (refusing.length === 0) return constraints;
  const empty: Constraint = zero === undefined ? { kind: "size", max: 0 } : { kind: "in", values: [zero] };
  return [...constraints.filter((each) => !refusing.includes(each)), { kind: "either", options: [refusing, [empty]] }];
}

export function refusesZero(constraints: Constraints, zero: Value | undefined): boolean {
  const isZero = (value: Value): boolean => String(value) === String(zero);
  return constraints.some((each) => {
    switch (each.kind) {
      case "size":
        return (zero === "" || zero === undefined) && (each.min ?? 0) > 0;
      case "min":
        return each.exclusive ? each.value >= 0 : each.value > 0;
      case "max":
        return each.exclusive ? each.value <= 0 : each.value < 0;
      case "in":
        return zero !== undefined && !each.values.some(isZero);
      case "notIn":
        return each.values.some(isZero);
      case "pattern":
      case "notPattern":
        return zero === "" && new RegExp(each.text, "u").test("") === (each.kind === "notPattern");
      case "format":
        return each.text !== "uri-reference";
      case "either":
        return each.options.every((option) => refusesZero(option, zero));
      case "unless":
        return refusesZero(each.constraints, zero);
      default:
        return false;
    }
  });
}
