// What a value should have been, in words that an agent can act on.
import { type DescEnum, type DescMessage, type JsonValue, ScalarType } from "@bufbuild/protobuf";
import { closest, distance } from "fastest-levenshtein";

const MAX_LISTED = 30;
const LONG = 'a whole number in a string, such as "12"';
const MESSAGES: Readonly<Record<string, string>> = {
  "google.protobuf.Timestamp": 'a time such as "2030-01-31T09:30:00Z"',
  "google.protobuf.Duration": 'seconds in a string, such as "1.5s"',
  "google.protobuf.FieldMask": 'names of fields in one string, such as "name,unitPrice"',
  "google.protobuf.ListValue": "an array",
  "google.protobuf.Value": "a JSON value",
  "google.protobuf.Any": 'an object whose "@type" names a known message, with the fields of that message',
};

export function expectationOf({ scalar, enum: choices }: { scalar?: ScalarType; enum?: DescEnum }): string {
  if (choices) return `one of ${listed(choices.values.map(({ name }) => name))}`;
  const type = ScalarType[scalar!];
  if (/^(UINT|FIXED)/.test(type)) {
    return type.endsWith("64") ? `${LONG}, and not negative` : "a whole number from 0 to 4294967295";
  }
  if (type.endsWith("64")) return LONG;
  if (type.endsWith("32")) return "a whole number from -2147483648 to 2147483647";
  return { BOOL: "true or false", STRING: "a string", BYTES: "bytes in a base64 string" }[type] ?? "a number";
}

export function expectationOfMessage({ typeName, file, fields }: DescMessage): string {
  const isWrapper = file.proto.name === "google/protobuf/wrappers.proto";
  return isWrapper ? expectationOf(fields[0]) : MESSAGES[typeName] ?? "an object";
}

/** Whether JSON's parser may have rounded the value of a 64-bit integer. */
export function isInexact(json: JsonValue, scalar: ScalarType | undefined): boolean {
  return typeof json === "number" && !Number.isSafeInteger(json) && ScalarType[scalar!]?.endsWith("64");
}

/** What to write in place of a name that is not among `known`. */
export function suggestion(name: string, known: readonly string[]): string {
  if (known.length === 0) return "There are none.";
  const plain = (text: string): string => text.slice(0, 100).toLowerCase().replace(/[_-]/g, "");
  const names = known.map(plain);
  const near = closest(plain(name), names);
  const isNear = distance(plain(name), near) <= Math.min(2, near.length / 2);
  return isNear ? `Did you mean ${known[names.indexOf(near)]}?` : `Use one of ${listed(known)}.`;
}

function listed(names: readonly string[]): string {
  return names.slice(0, MAX_LISTED).join(", ") + (names.length > MAX_LISTED ? ", ..." : "");
}
