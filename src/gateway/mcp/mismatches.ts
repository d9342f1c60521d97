// The decoder stops at the first fault and gives no path. This finds them all, and has the decoder judge each value.
import {
  type DescField,
  type DescMessage,
  type DescOneof,
  fromJson,
  type JsonObject,
  type JsonValue,
  type Registry,
  ScalarType,
} from "@bufbuild/protobuf";
import { shortKey } from "../../mediator/values/messages.ts";
import { MAX_VIOLATIONS, type Violation } from "../../mediator/values/result.ts";
import { FIELD_MASK } from "../../mediator/values/update-mask.ts";
import { isJsonObject } from "../json-schema/well-known.ts";
import { expectationOf, expectationOfMessage, isInexact, suggestion } from "./expectations.ts";

const OWN_FORM = /^google\.protobuf\.(Any|Struct)$/;

/** Where JSON is not the Protobuf JSON of a message. */
export function mismatchesOf(desc: DescMessage, json: JsonObject, registry: Registry): Iterable<Violation> {
  return Iterator.from(ofMessage(desc, json, "", registry)).take(MAX_VIOLATIONS);
}

/** The same for a message that is the member `value` of `json`. */
export function mismatchesOfValue(desc: DescMessage, json: JsonObject, registry: Registry): Iterable<Violation> {
  const others = Object.keys(json).filter((key) => key !== "value").slice(0, MAX_VIOLATIONS);
  return [...others.map((key) => unknown("", key, ["value"])), ...ofMessage(desc, json.value, "value", registry)];
}

function* ofMessage(desc: DescMessage, json: JsonValue, path: string, registry: Registry): Iterable<Violation> {
  if (desc.typeName === FIELD_MASK && typeof json === "string") return;
  if (!isJsonObject(desc) || OWN_FORM.test(desc.typeName) || !isObject(json)) {
    const exact = !/Int64Value$/.test(desc.typeName) || !isInexact(json, ScalarType.INT64);
    if (!exact || !decodes(desc, json, registry)) yield wrong(path, expectationOfMessage(desc));
    return;
  }
  const taken = new Map<DescField | DescOneof, string>();
  for (const [key, value] of Object.entries(json)) {
    const field = desc.fields.find(({ jsonName, name }) => key === jsonName || key === name);
    if (!field) {
      const isExtension = key.startsWith("[") && decodes(desc, { [key]: value }, registry);
      if (!isExtension) yield unknown(path, key, desc.fields.map(({ jsonName }) => jsonName));
    } else if (value !== null) {
      const other = taken.get(field.oneof ?? field);
      const code = field.oneof ? "ONEOF" : "REPEATED";
      if (other) yield { path: below(path, key), code, message: `cannot be given together with ${other}` };
      taken.set(field.oneof ?? field, key);
      yield* ofField(field, value, below(path, key), registry);
    }
  }
}

function* ofField(field: DescField, json: JsonValue, path: string, registry: Registry): Iterable<Violation> {
  const fits = (whole: JsonValue): boolean => decodes(field.parent, { [field.name]: whole }, registry);
  const ofItem = (item: JsonValue, path: string, whole: JsonValue): Iterable<Violation> => {
    if (field.message) return ofMessage(field.message, item, path, registry);
    return fits(whole) && !isInexact(item, field.scalar) ? [] : [wrong(path, expectationOf(field))];
  };
  if (field.fieldKind === "list") {
    if (!Array.isArray(json)) return yield wrong(path, "an array");
    for (const [index, item] of json.entries()) yield* ofItem(item, `${path}[${index}]`, [item]);
  } else if (field.fieldKind === "map") {
    if (!isObject(json)) return yield wrong(path, "an object");
    const anyKey = field.mapKey === ScalarType.BOOL ? "true" : "0";
    for (const [key, item] of Object.entries(json)) {
      const found = [...ofItem(item, below(path, key), { [anyKey]: item })];
      yield* found;
      if (found.length === 0 && field.mapKey !== ScalarType.STRING && !fits({ [key]: item })) {
        yield wrong(below(path, key), `under a key that is ${expectationOf({ scalar: field.mapKey })}`);
      }
    }
  } else yield* ofItem(json, path, json);
}

function decodes(desc: DescMessage, json: JsonValue, registry: Registry): boolean {
  try {
    fromJson(desc, json, { registry });
    return true;
  } catch {
    return false;
  }
}

export function isObject(json: unknown): json is JsonObject {
  return typeof json === "object" && json !== null && !Array.isArray(json);
}

function below(path: string, key: string): string {
  const short = shortKey(key) as string;
  return /^[a-z_$][\w$]*$/i.test(short) ? (path ? `${path}.${short}` : short) : `${path}[${JSON.stringify(short)}]`;
}

function wrong(path: string, expected: string): Violation {
  return { path, code: "TYPE", message: `must be ${expected}` };
}

function unknown(path: string, key: string, known: readonly string[]): Violation {
  return { path: below(path, key), code: "UNKNOWN_FIELD", message: `is not a field. ${suggestion(key, known)}` };
}
