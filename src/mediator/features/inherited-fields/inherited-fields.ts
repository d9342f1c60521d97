import type { DescMessage } from "@bufbuild/protobuf";
import { isReflectMessage, reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { takesStream } from "../../declare/operation.ts";
import { mapRequests } from "../../dispatch/streams.ts";
import type { AnyMessage } from "../../values/messages.ts";
import type { Feature } from "../feature.ts";

// A memo of a pure function of the descriptors, so applications can share it.
const affected = new WeakMap<DescMessage, boolean>();

/**
 * Makes an unset field with a name like `toLocaleString` read as `undefined`, and not as every object's method, in the
 * requests that a transport has decoded. `buildMessage` does it for all others.
 */
export const inheritedFields: Feature = {
  name: "inheritedFields",
  create: () => ({ method }, next) => {
    if (!method || !isAffected(method.input)) return next;
    const shadowed = (sent: unknown): unknown => (shadow(reflect(method.input, sent as AnyMessage, false)), sent);
    return (request, invocation) =>
      next(takesStream(method) ? mapRequests(request, shadowed) : shadowed(request), invocation);
  },
};

function isAffected(root: DescMessage): boolean {
  if (!affected.has(root)) {
    const reached = new Set([root]);
    for (const { fields } of reached) for (const { message } of fields) if (message) reached.add(message);
    affected.set(
      root,
      [...reached].some(({ fields }) => fields.some(({ localName }) => localName in Object.prototype)),
    );
  }
  return affected.get(root)!;
}

function shadow(reflected: ReflectMessage): void {
  const message = reflected.message as AnyMessage;
  for (const field of reflected.fields) {
    if (!field.oneof && typeof message[field.localName] === "function") message[field.localName] = undefined;
    if (!field.message || !isAffected(field.message) || !reflected.isSet(field)) continue;
    const values = field.fieldKind === "message" ? [reflected.get(field)] : reflected.get(field).values();
    for (const value of values) if (isReflectMessage(value)) shadow(value);
  }
}
