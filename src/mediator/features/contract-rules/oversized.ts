import { type DescField, type DescMessage, getOption } from "@bufbuild/protobuf";
import type { Path, ReflectList, ReflectMessage } from "@bufbuild/protobuf/reflect";
import { Violation } from "@bufbuild/protovalidate";
import { field as fieldRules, Ignore } from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { nestedIn } from "./nested.ts";
import { hasRules, reachedFrom } from "./reach.ts";

/** Up to this size, a collection is checked in full, so that all of its violations come at once. */
const CHEAP = 500;

/**
 * Finds a list or a map that is far over its limit. The library would still run every other rule on it, and the work
 * of a CEL rule such as `unique()` grows with the square of the size.
 */
export function oversizedIn(root: DescMessage): (request: ReflectMessage) => Violation | undefined {
  const limits = new Map(reachedFrom(root).map((message) => [message, message.fields.flatMap(limitOf)]));
  const hasLimits = (message: DescMessage): boolean => limits.get(message)!.length > 0;
  const nested = nestedIn(root, hasLimits);
  const check = (message: ReflectMessage, path: Path): Violation | undefined => {
    for (const { field, max, id, text } of limits.get(message.desc)!) {
      const { size } = message.get(field) as ReflectList;
      if (size > CHEAP && size > max) return new Violation(text, id, [...path, field], [], false);
    }
  };
  return (request) => {
    let found = check(request, []);
    for (const [message, path] of nested(request, (field) => hasLimits(field.message!))) {
      if ((found ??= check(message, path))) break;
    }
    return found;
  };
}

/** In the library's own words. */
function limitOf(field: DescField): { field: DescField; max: bigint; id: string; text: string }[] {
  if (!hasRules(field)) return [];
  const { type, ignore } = getOption(field, fieldRules);
  if (ignore === Ignore.ALWAYS) return [];
  if (type.case === "repeated" && Object.hasOwn(type.value, "maxItems")) {
    const max = type.value.maxItems;
    return [{ field, max, id: "repeated.max_items", text: `must contain no more than ${max} item(s)` }];
  }
  if (type.case === "map" && Object.hasOwn(type.value, "maxPairs")) {
    const max = type.value.maxPairs;
    return [{ field, max, id: "map.max_pairs", text: `map must be at most ${max} entries` }];
  }
  return [];
}
