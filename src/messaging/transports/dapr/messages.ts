// An event as it is given to the sidecar, and as it comes back.
import { digest, fitted } from "../../cloud-events/identity.ts";
import { readMessage } from "../../cloud-events/read.ts";
import { readStructured } from "../../cloud-events/structured.ts";
import { STRUCTURED, toStructured } from "../../cloud-events/write.ts";
import type { Envelope } from "../../envelope.ts";
import type { Addressed } from "../../inbox/addressees.ts";

/** What Dapr calls an event that was published without a type. */
const UNTYPED = "com.dapr.event.sent";
/** For the topic, the component and the trace, which the sidecar adds, and for the metadata. */
const ADDED_BYTES = 1024;
/** Go writes these in JSON as `\u003c` and the like. */
const ESCAPED = /[<>&\u2028\u2029]/g;

/** Components ignore what they do not know. The first is for RabbitMQ, and the others are for Service Bus. */
export const SUBSCRIPTION_METADATA = {
  singleActiveConsumer: "true",
  requireSessions: "true",
  maxConcurrentSessions: "32",
};

/** `consumers` lets a process of an older release keep the event for a consumer that it does not have yet. */
export function bodyOf(envelope: Envelope, consumers: readonly string[]): string {
  return JSON.stringify({
    ...toStructured(envelope),
    // Without this, the sidecar replaces `traceparent` with its own.
    traceid: envelope.traceparent,
    consumers: consumers.join(" ") || undefined,
  });
}

/** The most that the broker will be given. */
export function sizeOf(envelope: Envelope, consumers: readonly string[]): number {
  const attributes = bodyOf({ ...envelope, payload: new Uint8Array() }, consumers).replace(ESCAPED, "\\u0000");
  return new TextEncoder().encode(attributes).length + 4 * Math.ceil(envelope.payload.length / 3) + ADDED_BYTES;
}

/** A digest, since components limit keys, and hand them back as HTTP headers. */
export function laneOf({ tenant, key }: Envelope): string {
  return digest([tenant, key]);
}

/** The name of an order's key is each component's own. */
export function metadataOf(lane: string): string {
  // Sixteen sessions, since the sidecar holds on to an idle one for a minute, and takes only a few at a time.
  return `metadata.partitionKey=${lane}&metadata.orderingKey=${lane}&metadata.SessionId=${lane[0]}`;
}

export interface ReadOptions {
  /** Tenon's own. */
  readonly topic: string;
  /** The type that the subscription's route names, if any. */
  readonly routed: string;
  isDeclared(type: string): boolean;
}

/** It never throws. An event without a type of its own gets that of its route, or else the name of its topic. */
export function readDelivery(body: Uint8Array, headers: Headers, options: ReadOptions): Addressed {
  // The sidecar calls every body a CloudEvent, also the bare data of one that Kafka carries in binary mode.
  const contentType = headers.has("ce_specversion") ? "application/octet-stream" : STRUCTURED;
  const envelope = readMessage({ body, headers, contentType, type: UNTYPED }, "http");
  const { type, unread, attributes } = envelope;
  if (!unread) return { envelope, consumers: readStructured(body)?.attributes.consumers?.split(" ") ?? [] };
  if (type !== UNTYPED || (!options.routed && options.isDeclared(type))) return { envelope, consumers: [] };
  const named = fitted(options.routed || (attributes?.topic !== options.topic && attributes?.topic) || "");
  if (named) return { envelope: { ...envelope, type: named, key: unread.key ?? named }, consumers: [] };
  const problem = unread.problem ?? "It has no type. Publish it with the metadata cloudevent.type.";
  return { envelope: { ...envelope, unread: { ...unread, problem } }, consumers: [] };
}

/** Whether nothing tells which consumers it is for. */
export function isUntyped({ type, unread }: Envelope): boolean {
  return type === UNTYPED && unread?.problem !== undefined;
}
