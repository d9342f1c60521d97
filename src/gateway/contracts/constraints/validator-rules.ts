import { normalizeText } from "../../../mediator/values/normalize-text.ts";
import { type Constraints, note, type Value } from "./constraint.ts";
import { literally, matching } from "./patterns.ts";

/** Valibot's own view of a schema or an action, which its types hide. */
export interface Part {
  readonly kind: "schema" | "validation" | "transformation" | "metadata";
  readonly type: string;
  readonly async?: boolean;
  readonly pipe?: readonly Part[];
  readonly wrapped?: Part;
  readonly entries?: Readonly<Record<string, Part>>;
  readonly item?: Part;
  readonly key?: Part;
  readonly value?: Part;
  readonly options?: readonly unknown[];
  readonly literal?: unknown;
  readonly default?: unknown;
  readonly requirement?: unknown;
  readonly operation?: unknown;
  readonly description?: string;
  readonly examples?: readonly unknown[];
  readonly metadata?: { readonly textLine?: { readonly min: number; readonly max: number }; readonly idType?: string };
  readonly getter?: () => Part;
}

const NOT_ASCII = "[^\\x00-\\x7F]";
const CHANGED_TEXT: Readonly<Record<string, readonly string[]>> = {
  trim: ["^\\s", "\\s$"],
  trim_start: ["^\\s"],
  trim_end: ["\\s$"],
  to_lower_case: ["[A-Z]", NOT_ASCII],
  to_upper_case: ["[a-z]", NOT_ASCII],
  normalize: [NOT_ASCII],
  brand: [],
  flavor: [],
  readonly: [],
  guard: [],
};

/** Patterns of the text that a transformation may change, or nothing if it may change anything. */
export function changedBy({ type, operation }: Part): readonly string[] | undefined {
  return CHANGED_TEXT[operation === normalizeText ? "normalize" : type];
}

/** What Tenon's own validators take, whose functions cannot be read. */
export function fromHelper({ metadata: { textLine, idType } = {} }: Part): Constraints | undefined {
  if (idType) {
    const prefix = idType.replace(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`);
    return [
      matching(`^\\s*${prefix}_[0-7][0-9a-hjkmnp-tv-zA-HJKMNP-TV-Z]{25}\\s*$`),
      note(`An id of the form \`${idType}_\` and 26 letters or digits.`),
    ];
  }
  if (!textLine) return undefined;
  const { min, max } = textLine;
  const pattern = [...CHANGED_TEXT.trim, NOT_ASCII].join("|");
  return [
    ...min > 0 ? [{ kind: "size", min: 1 } as const, matching("\\S")] : [],
    note("One line."),
    { kind: "unless", pattern, constraints: [{ kind: "size", min: min > 1 ? min : undefined, max }] },
  ];
}

const FORMATS: Readonly<Record<string, string>> = {
  email: "email",
  rfc_email: "email",
  uuid: "uuid",
  url: "uri",
  ipv4: "ipv4",
  iso_date: "date",
};

export function fromAction({ type, requirement, description, examples }: Part): Constraints {
  const count = Number(requirement);
  const bound = (kind: "min" | "max", exclusive: boolean): Constraints =>
    typeof requirement === "number" || typeof requirement === "bigint" ? [{ kind, value: requirement, exclusive }] : [];
  switch (type) {
    case "min_length":
    case "min_code_points":
    case "min_graphemes":
    case "min_entries":
      return [{ kind: "size", min: count }];
    case "max_length":
    case "max_code_points":
    case "max_bytes":
    case "max_entries":
      return [{ kind: "size", max: count }];
    case "length":
    case "code_points":
    case "entries":
      return [{ kind: "size", min: count, max: count }];
    case "non_empty":
      return [{ kind: "size", min: 1 }];
    case "empty":
      return [{ kind: "size", max: 0 }];
    case "min_value":
    case "gt_value":
      return bound("min", type === "gt_value");
    case "max_value":
    case "lt_value":
      return bound("max", type === "lt_value");
    case "finite":
      return [{ kind: "finite" }];
    case "integer":
    case "safe_integer":
      return [{ kind: "finite" }, { kind: "multipleOf", value: 1 }];
    case "multiple_of":
      return Number.isSafeInteger(count) && count > 0 ? [{ kind: "multipleOf", value: count }] : [];
    case "value":
    case "values":
      return among("in", [requirement].flat());
    case "not_value":
    case "not_values":
      return among("notIn", [requirement].flat());
    case "starts_with":
      return [matching(`^${literally(String(requirement))}`)];
    case "ends_with":
      return [matching(`${literally(String(requirement))}$`)];
    case "includes":
    case "excludes":
      if (typeof requirement !== "string") return [];
      return [{ kind: type === "includes" ? "pattern" : "notPattern", text: literally(requirement) }];
    case "description":
      return description ? [note(description)] : [];
    case "examples":
      return among("examples", examples ?? []);
  }
  if (FORMATS[type]) return [{ kind: "format", text: FORMATS[type] }];
  if (!(requirement instanceof RegExp)) return [];
  const pattern = matching(requirement.source, requirement.flags);
  return [pattern.kind === "note" && type !== "regex" ? note(`Format: ${type.replaceAll("_", " ")}.`) : pattern];
}

export function among(kind: "in" | "notIn" | "examples", values: readonly unknown[]): Constraints {
  return values.every(isValue) ? [{ kind, values }] : [];
}

export function isValue(value: unknown): value is Value {
  return ["string", "number", "bigint", "boolean"].includes(typeof value);
}
