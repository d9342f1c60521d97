import type { JsonSchema } from "../../../gateway/json-schema/json-schema.ts";
import { type Definitions, type Flat, flatten } from "./flat-schema.ts";
import { losses, tightenings } from "./value-changes.ts";

/** What a client sends must still be accepted. What it reads must still be there, with its type. */
export type Direction = "input" | "output";

export interface SchemaChange {
  /** Such as `lines[].quantity`. Empty for the value as a whole. */
  readonly path: string;
  /** Such as `is now required`. */
  readonly what: string;
}

const INNER = [["items", "[]"], ["additionalProperties", "[]"], ["propertyNames", "[key]"]] as const;

/** Compares the schemas of two documents by what they allow, whatever their names. */
export function schemaComparer(
  definitions: { readonly before: Definitions; readonly after: Definitions },
): (before: JsonSchema, after: JsonSchema, direction: Direction) => SchemaChange[] {
  return (first, second, direction) => {
    const isInput = direction === "input";
    // Each pair once, which also ends a recursive type.
    const seen = new Map<JsonSchema, Set<JsonSchema>>();

    function compare(before: JsonSchema, after: JsonSchema, path: string): SchemaChange[] {
      const met = seen.get(before) ?? new Set();
      if (met.has(after)) return [];
      seen.set(before, met.add(after));
      const [was, is] = [flatten(before, definitions.before), flatten(after, definitions.after)];
      const [sent, taken] = isInput ? [was, is] : [is, was];
      if (!sent.every((one) => taken.some((other) => fits(one, other)))) {
        return [{ path, what: `was ${typeOf(was)} and is ${typeOf(is)}` }];
      }
      return sent.flatMap((one) =>
        taken.filter((other) => fits(one, other))
          .map((other) => [...isInput ? within(one, other, path) : within(other, one, path)])
          .sort((a, b) => a.length - b.length)[0]
      );
    }

    function* within(was: Flat, is: Flat, path: string): Generator<SchemaChange> {
      for (const what of isInput ? tightenings(was, is) : losses(was, is)) yield { path, what };
      const at = (name: string): string => path ? `${path}.${name}` : name;
      const [had, has] = [was.properties ?? {}, is.properties ?? {}];
      for (const [name, schema] of Object.entries(had)) {
        if (Object.hasOwn(has, name)) yield* compare(schema, has[name], at(name));
        else yield { path: at(name), what: "is gone" };
      }
      const [needed, given] = isInput ? [is, was] : [was, is];
      for (const name of new Set(needed.required).difference(new Set(given.required))) {
        if (isInput) yield { path: at(name), what: "is now required" };
        else if (Object.hasOwn(has, name)) yield { path: at(name), what: "may now be absent" };
      }
      for (const [key, suffix] of INNER) {
        const [a = { type: key === "propertyNames" ? "string" : undefined }, b = {}] = [was[key], is[key]];
        if (!(was[key] || is[key]) || typeof a !== "object" || typeof b !== "object") continue;
        yield* compare(a as JsonSchema, b, path + suffix);
      }
    }

    return compare(first, second, "");
  };
}

function fits(sent: Flat, taken: Flat): boolean {
  const types = [taken.type].flat();
  return !taken.type ||
    [sent.type].flat().every((type) => types.includes(type) || (type === "integer" && types.includes("number")));
}

function typeOf(alternatives: readonly Flat[]): string {
  return [...new Set(alternatives.flatMap(({ type }) => type ?? "any value"))].join(" or ");
}
