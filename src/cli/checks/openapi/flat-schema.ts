import type { JsonSchema } from "../../../gateway/json-schema/json-schema.ts";

export type Definitions = Readonly<Record<string, JsonSchema>>;

/** A schema with its reference and its `allOf` merged in. What a value can have several of is in lists. */
export type Flat = Omit<JsonSchema, "$ref" | "allOf" | "anyOf" | "pattern" | "not" | "if" | "else"> & {
  readonly patterns: readonly string[];
  readonly refused: readonly JsonSchema[];
  /** Groups of fields of which at most one may be there, and of which at least one must be. */
  readonly exclusive: readonly (readonly string[])[];
  readonly needed: readonly (readonly string[])[];
};

const ANYTHING: Flat = { patterns: [], refused: [], exclusive: [], needed: [] };

/** One for each alternative that a schema has. */
export function flatten(schema: JsonSchema, definitions: Definitions): Flat[] {
  const { $ref, allOf = [], anyOf, pattern, not, if: condition, else: otherwise, ...own } = schema;
  const isChoice = condition && otherwise?.not && Object.keys(otherwise.not).length === 0;
  const choices = isChoice ? condition.allOf ?? [condition] : [];
  // Any other condition only excepts text that a validator tidies first, so its rules hold for ordinary text.
  const parts = [
    ...$ref ? [definitions[$ref.split("/").at(-1)!]] : [],
    ...allOf,
    ...otherwise && !isChoice ? [otherwise] : [],
  ];
  const namesIn = (options?: JsonSchema[]): string[][] => options ? [options.flatMap((it) => it.required ?? [])] : [];
  const factors = [
    ...parts.map((part) => flatten(part, definitions)),
    ...anyOf ? [anyOf.flatMap((option) => flatten(option, definitions))] : [],
    [{
      ...own,
      ...own.contentEncoding && { format: own.contentEncoding },
      patterns: pattern === undefined ? [] : [pattern],
      refused: not?.enum?.map((value) => ({ enum: [value] })) ?? (not ? [not] : []),
      exclusive: choices.flatMap(({ oneOf }) => namesIn(oneOf)),
      needed: choices.flatMap(({ anyOf }) => namesIn(anyOf)),
    }],
  ];
  return factors.reduce((all, next) => all.flatMap((a) => next.map((b) => merged(a, b))), [ANYTHING]);
}

function merged(a: Flat, b: Flat): Flat {
  return {
    ...a,
    ...b,
    properties: { ...a.properties, ...b.properties },
    required: [...a.required ?? [], ...b.required ?? []],
    patterns: [...a.patterns, ...b.patterns],
    refused: [...a.refused, ...b.refused],
    exclusive: [...a.exclusive, ...b.exclusive],
    needed: [...a.needed, ...b.needed],
  };
}
