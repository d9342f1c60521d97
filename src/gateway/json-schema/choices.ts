import type { DescField } from "@bufbuild/protobuf";
import type { Constraints } from "../contracts/constraints/constraint.ts";
import { namesOf } from "./descriptions.ts";
import type { JsonSchema } from "./json-schema.ts";

/**
 * Says that at most one of a oneof's `fields` is there, and that one must be where the constraints ask for it. It needs
 * no `oneOf`, `anyOf`, `allOf` or `not` on the message itself: the APIs of models refuse those at a tool's root, and
 * generators of clients lose the message's fields over them.
 */
export function choiceKeywords(
  fields: readonly DescField[],
  constraints: Constraints,
  sentElsewhere: readonly DescField[],
  isRequest: boolean,
): JsonSchema {
  const oneofs = [...Map.groupBy(fields.filter(({ oneof }) => oneof), ({ oneof }) => oneof).values()]
    .filter(({ length }) => length > 1);
  const needed = constraints.flatMap((each) => {
    if (each.kind !== "someField" || each.fields.some((field) => sentElsewhere.includes(field))) return [];
    const shown = each.fields.filter((field) => fields.includes(field));
    return shown.length > 0 ? [shown] : [];
  });
  const sentences = [
    ...oneofs.map((members) => `At most one of ${namesOf(members)} is set.`),
    ...needed.map((members) => `One of ${namesOf(members)} is required.`),
  ];
  const description = [...new Set(sentences)].join(" ") || undefined;
  const conditions: JsonSchema[] = [
    ...isRequest
      ? oneofs.map((members) => ({ oneOf: [...presences(members), { not: { anyOf: presences(members) } }] }))
      : [],
    ...needed.map((members) => ({ anyOf: presences(members) })),
  ];
  if (conditions.length === 0) return { description };
  // Not `false`, which linters of OpenAPI refuse there.
  return { description, if: conditions.length === 1 ? conditions[0] : { allOf: conditions }, else: { not: {} } };
}

function presences(fields: readonly DescField[]): JsonSchema[] {
  return fields.map(({ jsonName }) => ({ required: [jsonName] }));
}
