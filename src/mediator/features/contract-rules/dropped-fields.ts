import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { reachesRules } from "./reach.ts";

/**
 * The fields that protovalidate 1.3 does not look into, if it plans `roots` in this order. Where messages hold each
 * other, it takes the one that it is still planning to have no rules.
 */
export function droppedFields(roots: readonly DescMessage[]): Set<DescField> {
  const dropped = new Set<DescField>();
  const [seen, open] = [new Set<DescMessage>(), new Set<DescMessage>()];
  const plan = (message: DescMessage): void => {
    if (seen.has(message)) return;
    seen.add(message);
    open.add(message);
    for (const field of message.fields) {
      if (!field.message || field.message === message) continue;
      if (open.has(field.message) && reachesRules(field.message)) dropped.add(field);
      plan(field.message);
    }
    open.delete(message);
  };
  roots.forEach(plan);
  return dropped;
}
