import type { JsonValue } from "@bufbuild/protobuf";

export type JsonType = "string" | "number" | "integer" | "boolean" | "object" | "array" | "null";

/** The keywords of JSON Schema 2020-12 that Tenon writes. */
export type JsonSchema = {
  $ref?: string;
  $defs?: Record<string, JsonSchema>;
  description?: string;
  deprecated?: boolean;
  readOnly?: boolean;
  writeOnly?: boolean;
  default?: JsonValue;
  examples?: JsonValue[];
  type?: JsonType | JsonType[];
  enum?: JsonValue[];
  format?: string;
  contentEncoding?: string;
  pattern?: string;
  minLength?: number;
  maxLength?: number;
  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: number;
  exclusiveMaximum?: number;
  multipleOf?: number;
  items?: JsonSchema;
  minItems?: number;
  maxItems?: number;
  uniqueItems?: boolean;
  properties?: Record<string, JsonSchema>;
  required?: string[];
  additionalProperties?: JsonSchema | boolean;
  propertyNames?: JsonSchema;
  minProperties?: number;
  maxProperties?: number;
  dependentSchemas?: Record<string, JsonSchema>;
  allOf?: JsonSchema[];
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  not?: JsonSchema;
  if?: JsonSchema;
  else?: JsonSchema;
};

const LOWER_BOUNDS = ["minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"];
const UPPER_BOUNDS = ["maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"];
const ANNOTATIONS = ["default", "examples", "format"];

/** A schema for the values that fit all of these, with as few nested schemas as may be. Descriptions are joined. */
export function allOf(...parts: readonly JsonSchema[]): JsonSchema {
  const all: Record<string, unknown> = {};
  const apart: JsonSchema[] = [];
  for (const { allOf: nested = [], ...part } of parts) {
    apart.push(...nested);
    if (part.if && all.if) {
      if (JSON.stringify(part.if) === JSON.stringify(all.if) && part.else && all.else) {
        all.else = allOf(all.else, part.else);
      } else apart.push({ if: part.if, else: part.else });
      part.if = part.else = undefined;
    }
    for (const [name, value] of Object.entries(part)) {
      const before = all[name];
      if (value === undefined || value === before) continue;
      if (before === undefined || ANNOTATIONS.includes(name)) all[name] = value;
      else if (name === "description") all[name] = `${before}\n\n${value}`;
      else if (LOWER_BOUNDS.includes(name)) all[name] = Math.max(Number(before), Number(value));
      else if (UPPER_BOUNDS.includes(name)) all[name] = Math.min(Number(before), Number(value));
      else apart.push({ [name]: value });
    }
  }
  return apart.length > 0 ? { ...all, allOf: apart } : all;
}
