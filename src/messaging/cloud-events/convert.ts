import {
  create,
  type DescMessage,
  fromBinary,
  fromJsonString,
  type Message,
  type Registry,
  toBinary,
} from "@bufbuild/protobuf";
import type { Failed } from "../../mediator/values/result.ts";
import type { Envelope } from "../envelope.ts";
import { keyOf } from "../outbox/outbox.ts";
import { contentTypeOf, isJson, isProtobuf, isUnsaid, toUtf8 } from "./content.ts";
import { fitted, fittedKey } from "./identity.ts";
import { looksLikeJson } from "./structured.ts";

export interface Conversion {
  readonly nesting: number;
  readonly maxBytes: number;
  /** The types that an `Any` can be read as. */
  readonly registry: Registry;
  /** Why data is too much, or would be decoded to something else than was sent. */
  check(desc: DescMessage, encoded: { bytes: Uint8Array; binary: boolean }): Failed | undefined;
}

const SETTINGS: Readonly<Record<string, string>> = {
  TOO_MANY_VALUES: " (TENON_MAX_VALUES)",
  REQUEST_TOO_DEEP: " (TENON_MAX_NESTING)",
};
/** Decoders quote what they have choked on. That may be a secret, and the cause is logged. */
const QUOTED_DATA = /(?<=\bexpected [^:"]*)(: |, got ).*|[,:. ]*".*/s;
const MAX_CAUSE_LENGTH = 1000;
const decoder = new TextDecoder();

/** An unread event as the inbox keeps it, with binary data and its own id and key. Or else why it cannot be read. */
export function convert({ unread, ...envelope }: Envelope, desc: DescMessage, options: Conversion): Envelope | string {
  const { id, key, problem } = unread!;
  if (problem) return problem;
  try {
    checkSize(envelope.payload, options);
    const message = decode(desc, envelope, options);
    const payload = checkSize(toBinary(desc, message), options);
    return { ...envelope, id, key: key ?? (fittedKey(keyOf(desc, message, {})) || id), payload };
  } catch (error) {
    const cause = (error as Error).message.slice(0, MAX_CAUSE_LENGTH).replace(QUOTED_DATA, "");
    return `Its data cannot be read as ${desc.typeName}: ${cause}`;
  }
}

function checkSize(bytes: Uint8Array, { maxBytes }: Conversion): Uint8Array {
  if (bytes.length <= maxBytes) return bytes;
  throw new RangeError(`it has ${bytes.length} bytes, and TENON_EVENTS_MAX_BYTES is ${maxBytes}`);
}

function decode(desc: DescMessage, { payload, attributes }: Envelope, options: Conversion): Message {
  if (payload.length === 0) return create(desc);
  const contentType = contentTypeOf(attributes?.datacontenttype);
  const binary = isUnsaid(contentType) ? !looksLikeJson(toUtf8(payload, contentType)) : !isJson(contentType);
  if (binary && !isUnsaid(contentType) && !isProtobuf(contentType)) {
    throw new TypeError(
      `its content type is ${fitted(contentType.type)}. Send application/json or application/protobuf`,
    );
  }
  const bytes = binary ? payload : toUtf8(payload, contentType);
  const refused = options.check(desc, { bytes, binary })?.failure;
  if (refused) {
    throw new RangeError(refused.message.replace("The request", "the event") + (SETTINGS[refused.reason] ?? ""));
  }
  if (binary) return fromBinary(desc, bytes, { recursionLimit: options.nesting });
  const text = decoder.decode(bytes);
  // What SDKs write for an event without data.
  if (/^\s*(null\s*)?$/.test(text)) return create(desc);
  return fromJsonString(desc, text, { registry: options.registry, ignoreUnknownFields: true });
}
