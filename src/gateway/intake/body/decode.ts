import { type DescMessage, fromBinary, fromJsonString, type Message, type Registry } from "@bufbuild/protobuf";
import { type Failed, ok, type Result } from "../../../mediator/values/result.ts";
import { restoreMasks, withReadableMasks } from "../../masks/json-form.ts";
import { checkNumbers, mayBeRounded } from "./exact-numbers.ts";
import { checkBinary, checkJson, MALFORMED, type MessageLimits } from "./message-size.ts";
import { checkPacked } from "./packed-values.ts";
import { checkUtf8, mayBeDamaged } from "./utf8.ts";

export interface Encoded {
  readonly bytes: Uint8Array;
  /** Binary Protobuf, or else JSON. */
  readonly binary: boolean;
}

export interface Decoding {
  readonly messageLimits: MessageLimits;
  /** The types that an `Any` can be read as. */
  readonly registry: Registry;
}

const decoder = new TextDecoder();

/** Why a message is too much, or would be decoded to something else than was sent. */
export function checkMessage(desc: DescMessage, encoded: Encoded, options: Decoding): Failed | undefined {
  const { bytes, binary } = encoded;
  const { messageLimits: limits, registry } = options;
  return (binary ? checkBinary(desc, bytes, limits) : checkJson(bytes, limits)) ??
    checkPacked(desc, encoded, limits, registry) ??
    (binary ? undefined : checkUtf8(bytes) ?? checkNumbers(desc, bytes, registry));
}

/** A request message, if it passes `checkMessage`. A small and ordinary one is known to pass. Masks in JSON stay as typed. */
export function decodeMessage(desc: DescMessage, encoded: Encoded, options: Decoding): Result<Message> {
  const { bytes, binary } = encoded;
  const { messageLimits: limits, registry } = options;
  // A value takes at least a byte, and the binary decoder limits nesting itself.
  const tooMuch = binary ? bytes.length > limits.values && checkBinary(desc, bytes, limits) : checkJson(bytes, limits);
  const refused = tooMuch || checkPacked(desc, encoded, limits, registry);
  if (refused) return refused;
  try {
    if (binary) return ok(fromBinary(desc, bytes, { recursionLimit: limits.nesting }));
    const text = decoder.decode(bytes);
    const inexact = (mayBeDamaged(text) || mayBeRounded(text)) && checkMessage(desc, encoded, options);
    if (inexact) return inexact;
    const message = fromJsonString(desc, withReadableMasks(desc, text), { registry, ignoreUnknownFields: true });
    restoreMasks(desc, message);
    return ok(message);
  } catch {
    return MALFORMED;
  }
}
