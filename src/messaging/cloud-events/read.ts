import { DEFAULT_TENANT, REQUEST_ID } from "../../mediator/dispatch/caller.ts";
import { TRACEPARENT } from "../../mediator/observe/tracing.ts";
import { type Envelope, EventId } from "../envelope.ts";
import {
  type Attributes,
  attributesIn,
  type Binding,
  type MessageHeaders,
  percentDecoded,
  plainHeaders,
} from "./bindings.ts";
import { type ContentType, contentTypeOf, isJson, toUtf8 } from "./content.ts";
import { digest, fitted, fittedKey, inboxId } from "./identity.ts";
import { type CloudEvent, readStructured } from "./structured.ts";
import { PROTOBUF, sourceOf, STRUCTURED } from "./write.ts";

/** A message as a broker gives it. */
export interface BrokerMessage {
  readonly body: Uint8Array;
  readonly headers?: MessageHeaders;
  /** Default: the header `Content-Type`. */
  readonly contentType?: string;
  /** The type that it was routed by, for a message that names none. */
  readonly type: string;
  /** The broker's id, for a message that is no CloudEvent. It must be the same at each delivery. */
  readonly id?: string;
}

type Plain = ReadonlyMap<string, string>;

const REQUIRED = ["specversion", "id", "source", "type"];
/** More than `TENON_EVENTS_MAX_BYTES` can be, also in base64. */
const MAX_BODY_BYTES = 24 << 20;
/** What is kept of attributes, so that any batch fits into a statement. */
const [MAX_ATTRIBUTES, MAX_ATTRIBUTE_LENGTH] = [64, 2048];

/**
 * Reads any message: a CloudEvent in binary or structured mode, or bare Protobuf. It never throws. What cannot be read
 * is marked so, and `receive` stores it as a dead letter.
 */
export function readMessage(message: BrokerMessage, binding: Binding): Envelope {
  const headers = plainHeaders(message.headers ?? {});
  const event = findEvent(message, headers, binding);
  if (!event) return bare(message, headers);
  const problem = event.problem ?? problemOf(event.attributes);
  if (problem) return foreign({ ...event, data: message.body.subarray(0, MAX_BODY_BYTES), problem }, message, headers);
  return own(event) ?? foreign(event, message, headers);
}

function findEvent(message: BrokerMessage, headers: Plain, binding: Binding): CloudEvent | undefined {
  const { body: data } = message;
  const declared = message.contentType || headers.get("content-type");
  const contentType = contentTypeOf(declared);
  const attributes = attributesIn(headers, binding);
  const refused = (problem: string): CloudEvent => ({ attributes, data, problem });
  if (data.length > MAX_BODY_BYTES) {
    return refused(`It has ${data.length} bytes, of which the first ${MAX_BODY_BYTES} are kept. Send a smaller event.`);
  }
  if (contentType.type.startsWith("application/cloudevents")) {
    if (contentType.type !== STRUCTURED) {
      return refused(`Its content type is ${contentType.type}. Send one event, as ${STRUCTURED} or in binary mode.`);
    }
    return structuredIn(data, contentType) ?? refused(`It is not a JSON object, as ${STRUCTURED} must be.`);
  }
  if (REQUIRED.some((name) => name in attributes)) {
    if (declared) attributes.datacontenttype ??= declared;
    return { attributes, data };
  }
  // NATS had no headers at first, so its SDKs send structured mode without saying so.
  const unannounced = contentType.type === PROTOBUF ? undefined : structuredIn(data, contentType);
  return unannounced && (unannounced.attributes.specversion || isJson(contentType)) ? unannounced : undefined;
}

function structuredIn(body: Uint8Array, contentType: ContentType): CloudEvent | undefined {
  try {
    return readStructured(toUtf8(body, contentType));
  } catch {
    return undefined;
  }
}

function problemOf(attributes: Attributes): string | undefined {
  const missing = REQUIRED.filter((name) => !attributes[name]?.trim());
  if (missing.length > 0) return `It has no ${missing.join(", ")}. A CloudEvent needs ${REQUIRED.join(", ")}.`;
  const version = attributes.specversion.trim();
  return /^1\.0(\.\d+)?$/.test(version) ? undefined : `Its specversion is ${fitted(version)}. Send 1.0.`;
}

/** An event as Tenon sends it, which needs no further reading. */
function own({ attributes, data }: CloudEvent): Envelope | undefined {
  const { id, source, type, time, datacontenttype, tenant, requestid, traceparent } = attributes;
  const key = keyIn(attributes);
  if (source !== sourceOf(type) || datacontenttype !== PROTOBUF || !key || !tenant || !requestid || !time) return;
  return {
    id: fitted(id),
    type: fitted(type),
    key,
    tenant: fitted(tenant),
    requestId: fitted(requestid),
    traceparent: traceparent && fitted(traceparent),
    emittedAt: fitted(time),
    payload: data,
  };
}

/** Where an attribute is missing, the plain header stands in that a bare message or a tracing library would use. */
function foreign({ attributes, data, problem }: CloudEvent, message: BrokerMessage, headers: Plain): Envelope {
  const either = (name: string, header = name): string => (attributes[name] ?? headers.get(header) ?? "").trim();
  const type = attributes.type?.trim() || message.type;
  const id = attributes.id && attributes.source
    ? inboxId(attributes.source, attributes.id, type)
    : `invalid#${digest([attributes, message.id], data)}`;
  const key = keyIn(attributes);
  const time = new Date(attributes.time?.trim().toUpperCase());
  const kept = Object.entries(attributes).filter(([name], index) =>
    name === "datacontenttype" || (index < MAX_ATTRIBUTES && name.length <= MAX_ATTRIBUTE_LENGTH)
  );
  return {
    id,
    type: fitted(type),
    // Until their own keys can be read, the events of a type keep their order among themselves.
    key: key ?? fitted(type),
    tenant: fitted(either("tenant").toLowerCase() || DEFAULT_TENANT),
    requestId: REQUEST_ID.exec(either("requestid", "request-id"))?.[0] ?? crypto.randomUUID(),
    traceparent: TRACEPARENT.exec(either("traceparent"))?.[0],
    emittedAt: time.toJSON() ?? new Date().toISOString(),
    payload: data,
    attributes: Object.fromEntries(kept.map(([name, value]) => [name, value.slice(0, MAX_ATTRIBUTE_LENGTH)])),
    unread: { id, key, problem },
  };
}

function keyIn({ partitionkey, keyencoding }: Attributes): string | undefined {
  return partitionkey ? fittedKey(keyencoding === "percent" ? percentDecoded(partitionkey) : partitionkey) : undefined;
}

/** What Tenon 0.1 sends. Another publisher may leave out anything but the type. */
function bare(message: BrokerMessage, headers: Plain): Envelope {
  const id = message.id ? fitted(message.id) : EventId.create();
  return {
    id,
    type: fitted(message.type),
    key: fittedKey(headers.get("key") ?? id),
    tenant: headers.get("tenant") ?? DEFAULT_TENANT,
    requestId: headers.get("request-id") ?? id,
    traceparent: headers.get("traceparent"),
    emittedAt: headers.get("emitted-at") ?? new Date().toISOString(),
    payload: message.body,
  };
}
