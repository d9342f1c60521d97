import { create, type DescField, type DescMessage, fromJson, type JsonValue, type Message } from "@bufbuild/protobuf";
import { hasCustomJsonRepresentation } from "@bufbuild/protobuf/wkt";
import { fail, type Failed, ok, type Result, withFields } from "../../../mediator/values/result.ts";
import { checkJson, MALFORMED, malformed } from "../../intake/body/message-size.ts";
import { checkUtf8 } from "../../intake/body/utf8.ts";
import type { Intake } from "../../intake/intake.ts";
import { changeJsonMasks } from "../../masks/find.ts";
import type { Binding } from "../bindings.ts";
import { fieldNamed, type FieldPath, hasFields } from "../fields.ts";
import { respellEnums } from "./enum-names.ts";
import { expectedOf } from "./text-values.ts";
import { misfit } from "./url-values.ts";

const JSON_TYPE = /^\s*application\/([\w.-]+\+)?json\s*(;|$)/i;
const NOT_JSON = malformed("The body is not valid JSON");
const unsupported = (message: string): Failed => fail("INVALID_ARGUMENT", "MEDIA_TYPE_UNSUPPORTED", message);
const decoder = new TextDecoder();

/** The request that a body gives. */
export function decodeBody(intake: Intake, binding: Binding, headers: Headers, bytes: Uint8Array): Result<Message> {
  const { input } = binding.endpoint.method;
  const path = binding.body!;
  const type = headers.get("content-type");
  if (!/^\s*(identity)?\s*$/i.test(headers.get("content-encoding") ?? "")) {
    return unsupported("The body has a Content-Encoding. Send it uncompressed.");
  }
  if (binding.rawBody) {
    const init = path.reduceRight<Record<string, unknown>>(
      (value, { oneof, localName }) =>
        oneof ? { [oneof.localName]: { case: localName, value } } : { [localName]: value },
      { contentType: type ?? "", data: bytes },
    );
    return ok(create(input, init));
  }
  if (bytes.length === 0) return ok(create(input));
  if (type !== null && !JSON_TYPE.test(type) && !isFromCurl(type, headers, bytes)) {
    return unsupported("Send the body as JSON, with Content-Type: application/json");
  }
  let whole = bytes;
  if (path.length > 0) {
    // Only a body that is one JSON value stays inside the field around it.
    const refused = checkJson(bytes, intake.messageLimits) ?? checkUtf8(bytes);
    if (refused || parseBody(bytes) === undefined) return refused ?? NOT_JSON;
    const wrapped = path.reduceRight((inner, { name }) => `{"${name}":${inner}}`, decoder.decode(bytes));
    whole = new TextEncoder().encode(wrapped);
  }
  const decode = (bytes: Uint8Array): Result<Message> => {
    const request = intake.decode(input, { bytes, binary: false });
    return request === MALFORMED ? fromTop(explain(intake, input, parseBody(bytes)), path) : request;
  };
  const request = decode(whole);
  if (!request.ok || !binding.hasEnums) return request;
  const json = parseBody(whole)!;
  const respelt = respellEnums(input, json);
  if (typeof respelt !== "boolean") return fromTop(respelt, path);
  return respelt ? decode(new TextEncoder().encode(JSON.stringify(json))) : request;
}

/** Names a failure's fields from the top of the body, and not of the request. */
function fromTop(failed: Failed, body: FieldPath): Failed {
  const start = body.map(({ name }) => name).join(".").length;
  const fields = failed.failure.fields.map((field) => ({ ...field, path: field.path.slice(start).replace(/^\./, "") }));
  return fields[0]?.path === "" ? malformed(`The body ${fields[0].message}`) : withFields(failed, fields);
}

/** `curl -d` calls every body a form. A page's form is not taken for JSON. */
function isFromCurl(type: string, headers: Headers, bytes: Uint8Array): boolean {
  return type === "application/x-www-form-urlencoded" && !headers.has("origin") &&
    /^\s*[[{"]/.test(decoder.decode(bytes.subarray(0, 64)));
}

/** For bytes that are within the limits. */
export function parseBody(bytes: Uint8Array): JsonValue | undefined {
  try {
    return JSON.parse(decoder.decode(bytes));
  } catch {
    return undefined;
  }
}

export function isObject(json: unknown): json is Record<string, JsonValue> {
  return typeof json === "object" && json !== null && !Array.isArray(json);
}

/** Names the first value that the decoder has refused. */
function explain({ registry }: Intake, root: DescMessage, json: JsonValue | undefined): Failed {
  const fits = (field: DescField, value: JsonValue): boolean => {
    try {
      const json = { [field.name]: structuredClone(value) };
      changeJsonMasks(field.parent, json, () => "");
      fromJson(field.parent, json, { registry, ignoreUnknownFields: true });
      return true;
    } catch {
      return false;
    }
  };
  const inValue = (field: DescField, value: JsonValue, name: string, alone: JsonValue): Failed | undefined =>
    hasFields(field) && isObject(value)
      ? inMessage(field.message, value, `${name}.`)
      : fits(field, alone)
      ? undefined
      : misfit(name, `must be ${expectedOf(field)}`);
  const inField = (field: DescField, value: JsonValue, name: string): Failed | undefined => {
    if (value === null) return undefined;
    let found: Failed | undefined;
    if (field.fieldKind === "list") {
      if (!Array.isArray(value)) return misfit(name, "must be a list");
      for (const [index, item] of value.entries()) found ??= inValue(field, item, `${name}[${index}]`, [item]);
    } else if (field.fieldKind === "map") {
      if (!isObject(value)) return misfit(name, "must be a JSON object");
      for (const [key, item] of Object.entries(value)) {
        found ??= inValue(field, item, `${name}[${JSON.stringify(key)}]`, { [key]: item });
      }
    } else found = inValue(field, value, name, value);
    return found;
  };
  const inMessage = (desc: DescMessage, object: Record<string, JsonValue>, prefix: string): Failed | undefined => {
    const seen = new Map<unknown, string>();
    for (const [key, value] of Object.entries(object)) {
      const field = fieldNamed(desc, key);
      if (!field || value === null) continue;
      const rival = seen.get(field.oneof ?? field);
      if (rival) {
        return misfit(prefix + key, `cannot be set together with ${rival}`, field.oneof ? "ONEOF" : "REPEATED");
      }
      seen.set(field.oneof ?? field, key);
      const found = inField(field, value, prefix + key);
      if (found) return found;
    }
  };
  if (json === undefined) return NOT_JSON;
  if (hasCustomJsonRepresentation(root)) return MALFORMED;
  return isObject(json) ? inMessage(root, json, "") ?? MALFORMED : malformed("The body must be a JSON object");
}
