import { type DescField, type DescMessage, getOption } from "@bufbuild/protobuf";
import type { Path, ReflectMessage } from "@bufbuild/protobuf/reflect";
import { field as fieldRules, Ignore } from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { reachedFrom } from "./reach.ts";

type Found = Iterable<readonly [ReflectMessage, Path]>;

/**
 * A walk that gives the messages in the fields that it is told to `take`. It goes only where a `wanted` type can be,
 * and not where the contract says to ignore.
 */
export function nestedIn(
  root: DescMessage,
  wanted: (message: DescMessage) => boolean,
): (request: ReflectMessage, take: (field: DescField) => boolean) => Found {
  const messages = reachedFrom(root);
  if (!messages.some(wanted)) return () => [];
  const leading = new Set(messages.filter((message) => reachedFrom(message).some(wanted)));
  const ways = new Map(messages.map((message) => [
    message,
    message.fields.filter((field) => field.message && leading.has(field.message) && !isIgnored(field)),
  ]));
  function* walk(parent: ReflectMessage, at: Path, take: (field: DescField) => boolean): Found {
    for (const field of ways.get(parent.desc) ?? []) {
      if (!parent.isSet(field)) continue;
      for (const [child, steps] of childrenOf(parent, field)) {
        const path = [...at, ...steps];
        if (take(field)) yield [child, path];
        yield* walk(child, path, take);
      }
    }
  }
  return (request, take) => walk(request, [], take);
}

function isIgnored(field: DescField): boolean {
  const { ignore, type } = getOption(field, fieldRules);
  const inner = type.case === "repeated" ? type.value.items : type.case === "map" ? type.value.values : undefined;
  return ignore === Ignore.ALWAYS || inner?.ignore === Ignore.ALWAYS;
}

// The casts hold because the field is one of messages.
function* childrenOf(parent: ReflectMessage, field: DescField): Found {
  if (field.fieldKind === "message") yield [parent.get(field), [field]];
  if (field.fieldKind === "list") {
    for (const [index, item] of parent.get(field).entries()) {
      yield [item as ReflectMessage, [field, { kind: "list_sub", index }]];
    }
  }
  if (field.fieldKind === "map") {
    for (const [key, item] of parent.get(field)) {
      yield [item as ReflectMessage, [field, { kind: "map_sub", key: key as string }]];
    }
  }
}
