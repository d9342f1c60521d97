import { allOf, type JsonSchema } from "./json-schema.ts";

export const LOCAL_PREFIX = "#/$defs/";

/** The characters that the copies of one type may add. Types that share types would otherwise grow exponentially. */
const MAX_COPIED = 4000;

/** Puts definitions in the place of the references to them, except those that contain themselves or repeat too much. */
export function inlined(root: JsonSchema, definitions: Readonly<Record<string, JsonSchema>>): JsonSchema {
  const uses = new Map<string, number>();
  for (const schema of [root, ...Object.values(definitions)]) {
    mapReferences(schema, (name, rest) => (uses.set(name, (uses.get(name) ?? 0) + 1), rest));
  }
  const open = new Set<string>();
  const expanded = new Map<string, JsonSchema>();
  const kept = new Set<string>();
  const expand = (name: string, rest: JsonSchema): JsonSchema => {
    if (open.has(name)) kept.add(name);
    else if (!expanded.has(name)) {
      open.add(name);
      const schema = mapReferences(definitions[name], expand);
      open.delete(name);
      expanded.set(name, schema);
      const copies = uses.get(name)! - 1;
      if (copies > 0 && copies * JSON.stringify(schema).length > MAX_COPIED) kept.add(name);
    }
    return allOf(rest, kept.has(name) ? { $ref: LOCAL_PREFIX + name } : expanded.get(name)!);
  };
  const schema = mapReferences(root, expand);
  if (kept.size === 0) return schema;
  return { ...schema, $defs: Object.fromEntries([...kept].sort().map((name) => [name, expanded.get(name)!])) };
}

/** References are only where a field's type is. */
function mapReferences(schema: JsonSchema, replace: (name: string, rest: JsonSchema) => JsonSchema): JsonSchema {
  const { $ref, ...rest } = schema;
  if ($ref) return replace($ref.slice(LOCAL_PREFIX.length), rest);
  const inner = (each: JsonSchema): JsonSchema => mapReferences(each, replace);
  const { properties, items, additionalProperties, anyOf } = rest;
  if (properties) {
    rest.properties = Object.fromEntries(Object.entries(properties).map(([name, each]) => [name, inner(each)]));
  }
  if (items) rest.items = inner(items);
  if (typeof additionalProperties === "object") rest.additionalProperties = inner(additionalProperties);
  if (anyOf) rest.anyOf = anyOf.map(inner);
  return rest;
}
