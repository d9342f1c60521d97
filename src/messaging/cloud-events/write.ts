import { base64Encode } from "@bufbuild/protobuf/wire";
import type { Envelope } from "../envelope.ts";
import { type Attributes, type Binding, headersOf } from "./bindings.ts";

export const PROTOBUF = "application/protobuf";
export const STRUCTURED = "application/cloudevents+json";

/** What the specification does not allow in an attribute. */
const NOT_ALLOWED = /[\p{Cc}\p{Noncharacter_Code_Point}]/u;

/** The type's package, which is all that every copy of an event knows of where it comes from. */
export function sourceOf(type: string): string {
  return `urn:tenon:${encodeURIComponent(type.toWellFormed().replace(/\.[^.]*$/, ""))}`;
}

/** An event's CloudEvents attributes. Its data is the envelope's `payload`. */
export function attributesOf({ id, type, key, tenant, requestId, traceparent, emittedAt }: Envelope): Attributes {
  return {
    specversion: "1.0",
    id,
    source: sourceOf(type),
    type,
    time: emittedAt,
    datacontenttype: PROTOBUF,
    ...NOT_ALLOWED.test(key)
      ? { partitionkey: encodeURIComponent(key.toWellFormed()), keyencoding: "percent" }
      : { partitionkey: key },
    tenant,
    requestid: requestId,
    ...traceparent && { traceparent },
  };
}

/** The headers of binary mode. The body is the envelope's `payload`, and its content type is `PROTOBUF`. */
export function toHeaders(envelope: Envelope, binding: Binding): Record<string, string> {
  return headersOf(attributesOf(envelope), binding);
}

/** The body of structured mode, to be written as JSON. Its content type is `STRUCTURED`. */
export function toStructured(envelope: Envelope): Attributes {
  return { ...attributesOf(envelope), data_base64: base64Encode(envelope.payload) };
}
