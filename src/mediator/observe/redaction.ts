import { type DescField, type DescMessage, type Message, ScalarType } from "@bufbuild/protobuf";
import { reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { type Any, anyUnpack } from "@bufbuild/protobuf/wkt";
import { formOf, typeNameOf } from "../values/details.ts";

const REDACTED = "[redacted]";
const MAX_PAYLOAD_LENGTH = 2048;
const SECRET_NAME = /(?<!page)(token|password|secret|api[-_]?key|authorization)s?$/i;
const JWT = /(?<![A-Za-z\d])eyJ[\w-]+\.[\w-]+\.[\w-]*/g;
const BEARER = /\b(bearer[ \t]+)[\w.~+/=-]{8,}/gi;

/** Whether a field's value must stay out of logs and messages: by `debug_redact`, or by a name such as `token`. */
export function isSecret(field: DescField): boolean {
  return field.proto.options?.debugRedact === true || SECRET_NAME.test(field.localName);
}

/** Whether a path of property names and indexes passes through a secret field of `desc`. */
export function isSecretPath(desc: DescMessage | undefined, path: readonly unknown[]): boolean {
  for (const key of path) {
    const oneof = desc?.oneofs.find(({ localName }) => localName === key);
    if (oneof) return oneof.fields.some(isSecret);
    const field = desc?.fields.find(({ localName }) => localName === key);
    if (field && isSecret(field)) return true;
    if (field) desc = field.message;
  }
  return false;
}

/** A message as text for a log: without secrets, capped in length, and without ever throwing. */
export function describePayload(desc: DescMessage, message: unknown): string {
  try {
    // `reflect` throws on anything that is not a message of this type.
    const text = JSON.stringify(new Redactor().message(reflect(desc, message as Message)));
    return text.length > MAX_PAYLOAD_LENGTH ? `${text.slice(0, MAX_PAYLOAD_LENGTH).toWellFormed()}…` : text;
  } catch {
    return "[unserializable]";
  }
}

/** A failure's detail in the same way. Only the process that made it knows its secret fields, so others give its type. */
export function describeDetail(detail: Any): string {
  const { schema } = formOf(detail);
  return schema ? `${schema.typeName} ${describePayload(schema, anyUnpack(detail, schema))}` : typeNameOf(detail);
}

/** Stops after as many values as can fit in the log, so that a large payload costs no more than a small one. */
class Redactor {
  #budget = MAX_PAYLOAD_LENGTH / 2;
  /** In characters. Text beyond it is cut off anyway, and is not searched for credentials. */
  #room = MAX_PAYLOAD_LENGTH;

  message(message: ReflectMessage): unknown {
    const entries: [string, unknown][] = [];
    for (const field of message.fields) {
      if (this.#budget > 0 && message.isSet(field)) entries.push([field.localName, this.#field(message, field)]);
    }
    return Object.fromEntries(entries);
  }

  #field(message: ReflectMessage, field: DescField): unknown {
    if (isSecret(field)) return REDACTED;
    if (field.fieldKind === "list") {
      return Iterator.from(message.get(field)).take(this.#budget).map((item) => this.#value(field, item)).toArray();
    }
    if (field.fieldKind !== "map") return this.#value(field, message.get(field));
    const entries = Iterator.from(message.get(field)).take(this.#budget);
    return Object.fromEntries(
      entries.map(([key, item]) => [key, SECRET_NAME.test(String(key)) ? REDACTED : this.#value(field, item)]),
    );
  }

  #value(field: DescField, value: unknown): unknown {
    this.#budget = Math.max(0, this.#budget - 1);
    // The casts follow the field's kind. Bytes, which include the content of an `Any`, may hide anything.
    if (field.message) return this.message(value as ReflectMessage);
    if (field.scalar === ScalarType.BYTES) return `[${(value as Uint8Array).length} bytes]`;
    if (typeof value === "string") return this.#text(value);
    return typeof value === "bigint" ? value.toString() : value;
  }

  #text(value: string): string {
    if (this.#room <= 0) return "";
    const text = value.slice(0, MAX_PAYLOAD_LENGTH).replace(JWT, REDACTED).replace(BEARER, `$1${REDACTED}`);
    this.#room -= text.length;
    return text;
  }
}
