// The library finds most faults of a rule only when a request reaches it, and does not say whose rule it is.
import { type DescField, type DescMessage, getOption, type Registry } from "@bufbuild/protobuf";
import { predefined } from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { ExpressionChecker } from "./expressions.ts";
import { expressionsOf, type Place, placesOf } from "./places.ts";

export function problemOf(on: DescMessage | DescField, why: string): string {
  const [name, { file }] = on.kind === "field" ? [`${on.parent.typeName}.${on.name}`, on.parent] : [on.typeName, on];
  return `A rule of ${name} in ${file.proto.name} does not compile: ${why}.`;
}

export function problemsOf(messages: readonly DescMessage[], registry: Registry): string[] {
  const checker = new ExpressionChecker(registry);
  return messages.flatMap(placesOf).flatMap((place) =>
    [...faultsOf(place, checker, registry)].map((why) => problemOf(place.on, why))
  );
}

function* faultsOf(place: Place, checker: ExpressionChecker, registry: Registry): Iterable<string> {
  const { rules } = place;
  for (const { no } of rules.$unknown ?? []) {
    yield `protovalidate no longer has, or does not yet have, its option number ${no}`;
  }
  for (const { expression } of expressionsOf(place)) yield* checker.faultsOf(expression, place);
  const typed = "type" in rules ? rules.type.value : undefined;
  if (!typed) return;
  if ("pattern" in typed) yield* checker.faultsOfPattern(typed.pattern);
  const extendee = registry.getMessage(typed.$typeName);
  for (const { no } of typed.$unknown ?? []) {
    const extension = extendee && registry.getExtensionFor(extendee, no);
    if (!extension) yield `the predefined rule ${no} is not known. Add its file to the module's protoFiles`;
    for (const { expression } of extension ? getOption(extension, predefined).cel : []) {
      yield* checker.faultsOf(expression, place);
    }
  }
}
