// Binary Protobuf carries values that JSON has no form for, such as a timestamp after the year 9999.
import { type DescMessage, type Message, type Registry, toJson } from "@bufbuild/protobuf";
import { reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { hasCustomJsonRepresentation, isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { shortKey } from "../../mediator/values/messages.ts";
import { fail, type Failed } from "../../mediator/values/result.ts";

const PROBLEMS: Readonly<Record<string, string>> = {
  Timestamp: "is not a time between the years 1 and 9999",
  Duration: "is not a duration of at most 10,000 years, with seconds and nanos of one sign",
  FieldMask: "has a path that cannot be written in a list with commas",
  Any: "holds an unknown type, or a value that cannot be written",
};

/** `place` names the field, and `desc` is the well-known type of its value. */
export function unwritable(place: string, desc: DescMessage): Failed {
  const problem = PROBLEMS[desc.name] ?? "holds NaN, an infinity or a Value of no kind";
  return fail("INTERNAL", "VALUE_UNWRITABLE", `The answer's ${place} ${problem}. Binary RPC carries it as it is.`);
}

/** An answer that has no JSON. Its failure is fit for the client. */
export class UnwritableError extends Error {
  override readonly name = "UnwritableError";

  constructor(readonly failed: Failed, cause: unknown) {
    super(failed.failure.message, { cause });
  }
}

/** Whether JSON has a form for only some values of a well-known type. */
export function isFallible(desc: DescMessage): boolean {
  return hasCustomJsonRepresentation(desc) && !isWrapperDesc(desc);
}

// A memo of a pure function of the descriptors, so applications can share it.
const fallible = new WeakMap<DescMessage, boolean>();

export function mayBeUnwritable(root: DescMessage): boolean {
  if (!fallible.has(root)) {
    const reached = new Set([root]);
    for (const { fields } of reached) for (const { message } of fields) if (message) reached.add(message);
    fallible.set(root, [...reached].some(isFallible));
  }
  return fallible.get(root)!;
}

/** The failure that names the first value which JSON cannot write. It is slow, and is for after the writer has failed. */
export function findUnwritable(desc: DescMessage, message: Message, registry: Registry): Failed | undefined {
  const within = (value: ReflectMessage, path: string): Failed | undefined => {
    if (hasCustomJsonRepresentation(value.desc)) {
      try {
        return void toJson(value.desc, value.message, { registry });
      } catch {
        return unwritable(path ? `field ${path}` : "value", value.desc);
      }
    }
    for (const field of value.fields) {
      if (!field.message || !value.isSet(field)) continue;
      const name = path ? `${path}.${field.jsonName}` : field.jsonName;
      const items = field.fieldKind === "message" ? [[undefined, value.get(field)]] : value.get(field).entries();
      for (const [key, item] of items) {
        const at = key === undefined
          ? name
          : `${name}[${typeof key === "string" ? JSON.stringify(shortKey(key)) : key}]`;
        const found = within(item as ReflectMessage, at);
        if (found) return found;
      }
    }
  };
  return within(reflect(desc, message, false), "");
}
