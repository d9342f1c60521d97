import { RULES } from "./access-rules.ts";
import type { ReadUpstream } from "./read-upstream.ts";
import { differenceOf, type Type, typesOf } from "./shared-types.ts";
import type { Source } from "./source.ts";

const MAX_NAMED = 5;

/** One mistake for all of an upstream's methods that have no rule. */
export function checkAccess({ name, entry, methods }: ReadUpstream, source: Source): void {
  const at = ["upstreams", name];
  const closed = [...methods].filter(([, { options }]) => !options.access).map(([method]) => method);
  if (entry.defaults?.access || closed.length === 0) return;
  if (source.hasMistake([...at, "defaults"]) || source.hasMistake([...at, "methods"])) return;
  const more = closed.length > MAX_NAMED ? ` and ${closed.length - MAX_NAMED} more` : "";
  source.add(
    at,
    `Nothing says who may call ${closed.slice(0, MAX_NAMED).join(", ")}${more}. Give an access in defaults or in ` +
      `methods (${RULES}), or leave a method out with false.`,
  );
}

/** The upstreams that can share a schema: each service has one of them, and each type one definition. */
export function checkNeighbours(upstreams: readonly ReadUpstream[], source: Source): ReadUpstream[] {
  const owners = new Map<string, string>();
  const seen = new Map<string, { type: Type; owner: string }>();
  return upstreams.filter(({ name, entry, contracts: { services } }) => {
    const at = ["upstreams", name];
    const taken = services.filter(({ typeName }) => owners.has(typeName));
    for (const { typeName } of taken) {
      const both = `"${owners.get(typeName)}" and "${name}" both have ${typeName}.`;
      source.add([...at, "services"], `${both} List each one's own under services.`);
    }
    for (const { typeName } of services) if (!owners.has(typeName)) owners.set(typeName, name);
    for (const [typeName, type] of typesOf(services)) {
      const first = seen.get(typeName) ?? { type, owner: name };
      seen.set(typeName, first);
      const difference = differenceOf(first.type, type);
      if (!difference) continue;
      source.add(
        [...at, entry.proto ? "proto" : "reflect"],
        `The ${typeName} of "${name}" differs from that of "${first.owner}" in "${difference}". ` +
          `Give both the same ${type.file.proto.name}.`,
      );
    }
    return taken.length === 0;
  });
}
