// Reads the text of a path or query parameter as a value of its field.
import { create, type DescEnum, type DescField, type DescMessage, fromJson, ScalarType } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { base64Decode } from "@bufbuild/protobuf/wire";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { FIELD_MASK } from "../../../mediator/values/update-mask.ts";
import { pathsIn } from "../../masks/paths.ts";

const WHOLE = /^[-+]?\d{1,30}$/;
const DECIMAL = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;
const TRUTH = new Map([["true", true], ["1", true], ["false", false], ["0", false]]);
const NOT_FINITE = new Map([["nan", NaN], ["infinity", Infinity], ["-infinity", -Infinity]]);
const [TIMESTAMP, DURATION] = ["google.protobuf.Timestamp", "google.protobuf.Duration"];

/** Whether a message is written as JSON in a parameter, as a `Struct` is. */
export function isWrittenAsJson(desc: DescMessage): boolean {
  return !isWrapperDesc(desc) && ![TIMESTAMP, DURATION, FIELD_MASK].includes(desc.typeName);
}

/** A value as reflection takes it, which checks its range. Text that does not fit gives `undefined`, or throws. */
export function valueOf(field: DescField, text: string): unknown {
  if (field.enum) return enumOf(field.enum, text.trim());
  return field.message ? messageOf(field.message, text) : scalarOf(field.scalar!, text);
}

export function scalarOf(type: ScalarType, sent: string): unknown {
  if (type === ScalarType.STRING) return sent;
  // A query's `+` is a space, and many clients do not encode theirs.
  if (type === ScalarType.BYTES) return base64Decode(sent.replaceAll(" ", "+"));
  const text = sent.trim().toLowerCase();
  if (type === ScalarType.BOOL) return TRUTH.get(text);
  if (type === ScalarType.DOUBLE || type === ScalarType.FLOAT) {
    return DECIMAL.test(text) && Number.isFinite(Number(text)) ? Number(text) : NOT_FINITE.get(text);
  }
  if (!WHOLE.test(text)) return undefined;
  return ScalarType[type].endsWith("64") ? BigInt(text) : Number(text) || 0;
}

function enumOf({ values }: DescEnum, text: string): number | undefined {
  if (WHOLE.test(text)) return Number(text) || 0;
  const lower = text.toLowerCase();
  const found = values.find(({ name, jsonName }) => name === text || jsonName === text) ??
    values.find(({ name, localName }) => name.toLowerCase() === lower || localName.toLowerCase() === lower);
  return found?.number;
}

function messageOf(desc: DescMessage, sent: string): unknown {
  const text = sent.trim();
  if (isWrapperDesc(desc)) {
    const wrapper = reflect(desc);
    wrapper.set(desc.fields[0], scalarOf(desc.fields[0].scalar, sent));
    return wrapper;
  }
  if (desc.typeName === FIELD_MASK) {
    const paths = pathsIn(text);
    // Only the key of a map, which never comes first, can be any text.
    return paths.every((path) => /^[\w*]+(\.|$)/.test(path)) ? reflect(desc, create(desc, { paths })) : undefined;
  }
  if (desc.typeName === DURATION) return text.endsWith("s") ? reflect(desc, fromJson(desc, text)) : undefined;
  return reflect(desc, fromJson(desc, text.toUpperCase().replace(/ (?=\d\d:\d\d$)/, "+")));
}

/** What one of a field's values must be, as words that follow "must be". */
export function expectedOf(field: DescField): string {
  if (field.enum) return `one of ${field.enum.values.slice(0, 20).map(({ name }) => name).join(", ")}`;
  const { message } = field;
  if (!message) return expectedOfScalar(field.scalar!);
  if (isWrapperDesc(message)) return expectedOfScalar(message.fields[0].scalar);
  if (message.typeName === TIMESTAMP) return "a time such as 2030-01-31T12:00:00Z";
  if (message.typeName === DURATION) return "a duration such as 1.5s";
  if (message.typeName === FIELD_MASK) return "field names, separated by commas";
  if (message.typeName === "google.protobuf.Any") return "a JSON object with a known @type";
  return message.typeName === "google.protobuf.ListValue" ? "a JSON list" : "a JSON object";
}

export function expectedOfScalar(type: ScalarType): string {
  if (type === ScalarType.STRING) return "text";
  if (type === ScalarType.BYTES) return "base64";
  if (type === ScalarType.BOOL) return "true or false";
  if (type === ScalarType.DOUBLE || type === ScalarType.FLOAT) return "a number";
  const name = ScalarType[type];
  return `a whole number of ${name.slice(-2)} bits${/^(U|FIXED)/.test(name) ? " that is not negative" : ""}`;
}
