/**
 * How a protocol carries attributes in headers. `amqp` also stands for Service Bus. It and `http` keep
 * `datacontenttype` in the message's own content type.
 */
export type Binding = "amqp" | "http" | "nats";

export type Attributes = Readonly<Record<string, string>>;

/** A header's value may be of any type that its protocol has, or a list of repeats. */
export type MessageHeaders = Readonly<Record<string, unknown>> | Iterable<readonly [string, unknown]>;

/** Those of HTTP and NATS, of Kafka, and both of AMQP. Bridges between brokers keep whichever they have got. */
const PREFIXED = /^(?:ce[-_]|cloudevents[_:])([a-z0-9]+)$/;
const decoder = new TextDecoder();

export function headersOf(attributes: Attributes, binding: Binding): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "datacontenttype" && binding !== "nats") continue;
    if (binding === "amqp") headers[`cloudEvents_${name}`] = value;
    else headers[`ce-${name}`] = value.toWellFormed().replace(/[^!#$&-~]+/g, encodeURIComponent);
  }
  return headers;
}

/** The attributes and the headers of text, by their names in lower case. */
export function plainHeaders(headers: MessageHeaders): Map<string, string> {
  const plain = new Map<string, string>();
  for (const [name, value] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    const first: unknown = Array.isArray(value) ? value[0] : value;
    const text = typeof first === "string" || PREFIXED.test(name.toLowerCase()) ? textOf(first) : undefined;
    if (text) plain.set(name.toLowerCase(), text);
  }
  return plain;
}

export function attributesIn(headers: ReadonlyMap<string, string>, binding: Binding): Record<string, string> {
  const attributes: Record<string, string> = {};
  for (const [header, value] of headers) {
    const name = PREFIXED.exec(header)?.[1];
    if (name) attributes[name] = binding === "amqp" ? value : percentDecoded(unquoted(value.trim()));
  }
  return attributes;
}

export function textOf(value: unknown): string | undefined {
  if (value instanceof Date) return value.toJSON() ?? undefined;
  if (value instanceof Uint8Array) return decoder.decode(value);
  return ["string", "number", "bigint", "boolean"].includes(typeof value) ? String(value) : undefined;
}

/** Several SDKs encode nothing, so what is not an escape is taken as it is. */
export function percentDecoded(value: string): string {
  try {
    return decodeURIComponent(value);
  } catch {
    return value;
  }
}

function unquoted(value: string): string {
  return /^".*"$/s.test(value) ? value.slice(1, -1).replace(/\\(.)/gs, "$1") : value;
}
