import type { ConsumeMessage, Options } from "amqplib";
import { readMessage } from "../../cloud-events/read.ts";
import { PROTOBUF, toHeaders } from "../../cloud-events/write.ts";
import type { Envelope } from "../../envelope.ts";

/** A CloudEvent in binary mode, whose body is the payload. Tenon 0.1 reads the properties and the plain headers. */
export function propertiesOf(envelope: Envelope): Options.Publish {
  const { id, type, key, tenant, requestId, traceparent, emittedAt } = envelope;
  const plain = { key, tenant, traceparent, "request-id": requestId, "emitted-at": emittedAt };
  const headers = { ...plain, ...toHeaders(envelope, "amqp") };
  return { persistent: true, messageId: id, type, contentType: PROTOBUF, headers };
}

export function toEnvelope({ content, fields, properties }: ConsumeMessage): Envelope {
  const { messageId: id, type, contentType, headers } = properties;
  const values = Object.entries(headers ?? {}).map(([name, value]) => [name, untagged(value)] as const);
  return readMessage({ body: content, headers: values, contentType, type: type || fields.routingKey, id }, "amqp");
}

/** amqplib gives a timestamp as a tag and its seconds. */
function untagged(value: unknown): unknown {
  const tagged = value as { "!"?: string; value: number } | null;
  return tagged?.["!"] === "timestamp" ? new Date(tagged.value * 1000) : value;
}
