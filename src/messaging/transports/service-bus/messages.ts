import type { ServiceBusMessage, ServiceBusReceivedMessage } from "@azure/service-bus";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { readMessage } from "../../cloud-events/read.ts";
import { PROTOBUF, toHeaders } from "../../cloud-events/write.ts";
import type { Envelope } from "../../envelope.ts";
import { tooLarge } from "../unsendable.ts";

/**
 * Keys share a few sessions, since a reader pays several round trips for each session that it opens. Neither this
 * number nor the hash may ever change: two releases would put one key into two sessions, and so out of order.
 */
const SESSIONS = 4;
const OWN_SESSION = "tenon-";

const MAX_PROPERTY_BYTES = 32 << 10;
const MAX_HEADER_BYTES = 64 << 10;
/** For the ids and the framing, and for what the service and a tracing library add. */
const RESERVED_BYTES = 1024;
const FRAMING_BYTES = 10;

export function sessionOf({ tenant, key }: Envelope): string {
  return `${OWN_SESSION}${crc32(`${tenant}\n${key}`) % SESSIONS}`;
}

export function isOwnSession(id: string): boolean {
  return id.startsWith(OWN_SESSION);
}

export function toMessage(envelope: Envelope): ServiceBusMessage {
  return {
    // Not the event's id: a topic that detects duplicates would swallow a replay. The inbox drops the copies.
    messageId: crypto.randomUUID(),
    sessionId: sessionOf(envelope),
    subject: envelope.type,
    contentType: PROTOBUF,
    applicationProperties: toHeaders(envelope, "amqp"),
    body: Buffer.from(envelope.payload.buffer, envelope.payload.byteOffset, envelope.payload.length),
  };
}

/** Why the service would refuse an event. `whose` names the limit. */
export function refusalOf(
  envelope: Envelope,
  maxBytes: number,
  whose: string = "AZURE_SERVICE_BUS_MAX_MESSAGE_BYTES",
): string | undefined {
  let header = RESERVED_BYTES;
  for (const [name, value] of [...Object.entries(toHeaders(envelope, "amqp")), ["subject", envelope.type]]) {
    // The service does not say in which encoding it counts, so this takes the longer of UTF-8 and UTF-16.
    const bytes = Math.max(Buffer.byteLength(name + value), 2 * (name + value).length) + FRAMING_BYTES;
    if (bytes > MAX_PROPERTY_BYTES) {
      return `its property ${name} has ${bytes} bytes, and the limit of Service Bus is ${MAX_PROPERTY_BYTES}`;
    }
    header += bytes;
  }
  if (header > MAX_HEADER_BYTES) {
    return `its properties have ${header} bytes, and the limit of Service Bus is ${MAX_HEADER_BYTES}`;
  }
  return tooLarge(header + envelope.payload.length, maxBytes, whose);
}

export function toEnvelope(message: ServiceBusReceivedMessage): Envelope {
  const { body, applicationProperties: headers, contentType, subject = "", messageId } = message;
  const given = messageId instanceof Uint8Array ? Buffer.from(messageId).toString("hex") : String(messageId ?? "");
  const id = given || `${message.enqueuedTimeUtc?.getTime()}-${message.sequenceNumber}`;
  return readMessage({ body: bytesOf(body), headers, contentType, type: subject, id }, "amqp");
}

/** Other senders may split their bytes into sections, or send text or a map as an AMQP value. */
function bytesOf(body: unknown): Uint8Array {
  if (body instanceof Uint8Array) return body;
  if (Array.isArray(body) && body.every((part) => part instanceof Uint8Array)) return Buffer.concat(body);
  return Buffer.from(typeof body === "string" ? body : body === undefined || body === null ? "" : JSON.stringify(body));
}
