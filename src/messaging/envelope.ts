import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { idType } from "../mediator/values/ids.ts";

/** An event as it is stored and sent. */
export interface Envelope {
  /** The same in every copy, which is how a consumer tells copies apart from new events. */
  readonly id: string;
  /** The full name of its Protobuf message, such as `shop.orders.v1.OrderPlaced`. The package is its version. */
  readonly type: string;
  /** A consumer gets the events of one key and tenant one at a time, in order. */
  readonly key: string;
  readonly tenant: string;
  readonly requestId: string;
  /** The W3C trace context of the command that emitted it. */
  readonly traceparent?: string;
  /** In RFC 3339 form. */
  readonly emittedAt: string;
  /** The message in Protobuf's binary form. */
  readonly payload: Uint8Array;
  /** Those of another system's CloudEvent, as text. */
  readonly attributes?: Readonly<Record<string, string>>;
  /**
   * Set while `payload` is as another system has sent it. It holds the id and the key that the event has once it is
   * read, or the `problem` for which it never can be.
   */
  readonly unread?: { readonly id: string; readonly key?: string; readonly problem?: string };
}

export const EventId = idType("evt");

/** An envelope as JSON, with its payload in base64. */
export type StoredEnvelope = Omit<Envelope, "payload"> & { readonly payload: string };

export function toStored(envelope: Envelope): StoredEnvelope {
  return { ...envelope, payload: base64Encode(envelope.payload) };
}

export function fromStored(stored: StoredEnvelope): Envelope {
  return { ...stored, payload: base64Decode(stored.payload) };
}

/** PostgreSQL refuses JSON of 256 MiB, which a batch of large events can exceed. */
const MAX_PART_BYTES = 16 << 20;

/** Splits a batch into parts that one statement can take. */
export function inParts(envelopes: readonly Envelope[]): Envelope[][] {
  const parts: Envelope[][] = [];
  let bytes = Infinity;
  for (const envelope of envelopes) {
    bytes += envelope.payload.length;
    if (bytes > MAX_PART_BYTES) {
      parts.push([]);
      bytes = envelope.payload.length;
    }
    parts.at(-1)!.push(envelope);
  }
  return parts;
}

/** Text that PostgreSQL can store. One odd character must not keep a whole batch from being stored. */
export function storable(text: string): string {
  return text.toWellFormed().replaceAll("\0", "\uFFFD");
}

export function toJsonParameter(value: unknown): string {
  return JSON.stringify(value, (_key, item) => typeof item === "string" ? storable(item) : item);
}
