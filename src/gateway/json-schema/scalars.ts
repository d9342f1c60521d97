import { type JsonValue, ScalarType } from "@bufbuild/protobuf";
import { type Constraint, type Constraints, type Value } from "../contracts/constraints/constraint.ts";
import { notesOf } from "./descriptions.ts";
import { allOf, type JsonSchema } from "./json-schema.ts";

export type Direction = "request" | "response";

const NOT_FINITE = [NaN, Infinity, -Infinity];

export function scalarSchema(type: ScalarType, direction: Direction, constraints: Constraints = []): JsonSchema {
  const isLong = ScalarType[type].endsWith("64");
  const notes = { description: notesOf(constraints, { isLong }) };
  const hints = constraints.map((each): JsonSchema =>
    each.kind === "default"
      ? { default: spellings(type, each.value)[0] }
      : each.kind === "examples"
      ? { examples: each.values.map((value) => spellings(type, value)[0]) }
      : {}
  );
  const plain = plainSchema(type, direction, constraints);
  const schema = narrowed(plain, type, constraints);
  if (plain.type !== "number") return allOf(schema, ...hints, notes);
  const words = NOT_FINITE.filter((value) => admits(constraints, value)).map(String);
  return allOf(words.length > 0 ? { anyOf: [schema, { type: "string", enum: words }] } : schema, ...hints, notes);
}

export function keySchema(type: ScalarType, constraints: Constraints): JsonSchema | undefined {
  if (type === ScalarType.BOOL) return { enum: ["true", "false"] };
  if (type !== ScalarType.STRING) return { pattern: digitsOf(type, constraints) };
  return constraints.length > 0 ? scalarSchema(type, "request", constraints) : undefined;
}

function plainSchema(type: ScalarType, direction: Direction, constraints: Constraints): JsonSchema {
  switch (type) {
    case ScalarType.BOOL:
      return { type: "boolean" };
    case ScalarType.STRING:
      return { type: "string" };
    case ScalarType.BYTES:
      return { type: "string", contentEncoding: "base64" };
    case ScalarType.FLOAT:
      return { type: "number", format: "float" };
    case ScalarType.DOUBLE:
      return { type: "number", format: "double" };
    case ScalarType.INT32:
    case ScalarType.SINT32:
    case ScalarType.SFIXED32:
      return { type: "integer", format: "int32" };
    case ScalarType.UINT32:
    case ScalarType.FIXED32:
      // Strict validators refuse a format that they do not know, such as "uint32".
      return { type: "integer", format: "int64", minimum: 0, maximum: 2 ** 32 - 1 };
  }
  const pattern = digitsOf(type, constraints);
  const signed = isUnsigned(type) ? {} : { format: "int64" };
  if (direction === "response") return { type: "string", ...signed, pattern };
  return { type: ["string", "integer"], ...isUnsigned(type) ? { minimum: 0 } : signed, pattern };
}

function isUnsigned(type: ScalarType): boolean {
  return /^(UINT|FIXED)/.test(ScalarType[type]);
}

/** Bounds say nothing of a number in a string, but a pattern can tell its sign. */
function digitsOf(type: ScalarType, constraints: Constraints): string {
  const bounds = constraints.filter(({ kind }) => kind === "min");
  if (!admits(bounds, 0)) return "^[1-9][0-9]*$";
  return isUnsigned(type) || !admits(bounds, -1) ? "^[0-9]+$" : "^-?[0-9]+$";
}

/** Whether a number passes, be it an enum's or one that is not finite. */
export function admits(constraints: Constraints, value: number): boolean {
  return constraints.every((each) => {
    switch (each.kind) {
      case "min":
        return each.exclusive ? value > each.value : value >= each.value;
      case "max":
        return each.exclusive ? value < each.value : value <= each.value;
      case "in":
      case "notIn":
        return each.values.some((listed) => Number(listed) === value) === (each.kind === "in");
      case "finite":
        return Number.isFinite(value);
      case "notNaN":
        return !Number.isNaN(value);
      case "either":
        return each.options.some((option) => admits(option, value));
      default:
        return true;
    }
  });
}

function narrowed(schema: JsonSchema, type: ScalarType, constraints: Constraints): JsonSchema {
  const keywords = (each: Constraint): JsonSchema => {
    if (each.kind === "unless") return { if: { pattern: each.pattern }, else: narrowed({}, type, each.constraints) };
    // Each option repeats the type, or generators of clients would take it for any value.
    if (each.kind === "either") {
      return { anyOf: each.options.map((option) => narrowed({ type: schema.type }, type, option)) };
    }
    if (each.kind === "in" || each.kind === "notIn") {
      const values = [...new Set(each.values.flatMap((value) => spellings(type, value)))];
      if (values.length === 0) return each.kind === "in" ? { not: {} } : {};
      return each.kind === "in" ? { enum: values } : { not: { enum: values } };
    }
    if (type === ScalarType.STRING || type === ScalarType.BYTES) return textKeywords(each, type === ScalarType.BYTES);
    return type === ScalarType.BOOL ? {} : numberKeywords(each, type);
  };
  return allOf(schema, ...constraints.map(keywords));
}

function textKeywords(constraint: Constraint, isBase64: boolean): JsonSchema {
  if (constraint.kind === "size") {
    const { min, max } = constraint;
    if (!isBase64) return { minLength: min || undefined, maxLength: max };
    // Padding is optional.
    return { minLength: min ? Math.ceil(min * 4 / 3) : undefined, maxLength: max && Math.ceil(max / 3) * 4 };
  }
  if (isBase64 || !("text" in constraint) || constraint.kind === "note") return {};
  return constraint.kind === "notPattern"
    ? { not: { pattern: constraint.text } }
    : { [constraint.kind]: constraint.text };
}

function numberKeywords(constraint: Constraint, type: ScalarType): JsonSchema {
  if (constraint.kind === "multipleOf") {
    const isFloat = type === ScalarType.FLOAT || type === ScalarType.DOUBLE;
    return constraint.value > 1 || isFloat ? { multipleOf: constraint.value } : {};
  }
  if (constraint.kind !== "min" && constraint.kind !== "max") return {};
  const { kind, value, exclusive } = constraint;
  const numbers = spellings(type, value).filter((each) => typeof each === "number");
  if (numbers.length === 0) return {};
  if (kind === "min") return { [exclusive ? "exclusiveMinimum" : "minimum"]: Math.min(...numbers) };
  return { [exclusive ? "exclusiveMaximum" : "maximum"]: Math.max(...numbers) };
}

/** The ways in which a request may write a value, the usual one first. */
function spellings(type: ScalarType, value: Value): JsonValue[] {
  if (type === ScalarType.STRING || type === ScalarType.BYTES) return [String(value)];
  if (type === ScalarType.BOOL) return [Boolean(value)];
  const number = Number(value);
  if (!Number.isFinite(number)) return [String(number)];
  if (ScalarType[type].endsWith("64")) return Number.isSafeInteger(number) ? [String(value), number] : [String(value)];
  if (type !== ScalarType.FLOAT) return [number];
  // The 32-bit float 0.1 is 0.10000000149011612.
  const short = Number(number.toPrecision(7));
  return Math.fround(short) === number ? [short, number] : [number];
}
