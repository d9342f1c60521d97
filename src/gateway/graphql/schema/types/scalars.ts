import { fromJson, type JsonValue, ScalarType, toJson } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { type Duration, DurationSchema, type FieldMask, type Timestamp, TimestampSchema } from "@bufbuild/protobuf/wkt";
import { GraphQLError, Kind, valueFromASTUntyped, type ValueNode } from "graphql";
import { FieldValueError, SCALARS } from "../../../../mediator/values/messages.ts";
import { pathsIn } from "../../../masks/paths.ts";
import { UploadedFile } from "../../uploads/uploaded-file.ts";

/** A custom scalar. Its internal value is the one that a Protobuf message holds. */
export interface Scalar {
  readonly description: string;
  serialize(value: never): unknown;
  parseValue(value: unknown): unknown;
  parseLiteral(node: ValueNode, variables?: Readonly<Record<string, unknown>> | null): unknown;
}

function scalar(
  name: string,
  description: string,
  serialize: (value: never) => unknown,
  parse: (value: unknown) => unknown,
): Scalar {
  const parseValue = (value: unknown): unknown => {
    try {
      return parse(value);
    } catch (error) {
      throw new GraphQLError(`${name} ${error instanceof FieldValueError ? error.problem : "is not valid"}.`);
    }
  };
  return {
    description,
    serialize,
    parseValue,
    // A 64-bit literal is read from its digits, which a JavaScript number would round.
    parseLiteral: (node, variables) =>
      parseValue(node.kind === Kind.INT && name.endsWith("64") ? node.value : valueFromASTUntyped(node, variables)),
  };
}

function refuse(problem: string): never {
  throw new FieldValueError("", problem);
}

function text(value: unknown): string {
  return typeof value === "string" ? value.trim() : refuse("must be a string");
}

function long(name: string, description: string, type: ScalarType): Scalar {
  return scalar(
    name,
    `${description} It is a string in responses, and a string or an exact number in requests.`,
    String,
    (value) => {
      if (Number.isInteger(value) && !Number.isSafeInteger(value)) {
        refuse(
          "is too large to be exact as a number: send a string",
        );
      }
      return SCALARS[type](typeof value === "string" ? value.trim() : value);
    },
  );
}

const RFC_3339 = /^(\d{4}-\d\d-\d\d)(?:[T ](([01]\d|2[0-3]):\d\d:\d\d(?:\.\d{1,9})?)(Z|[+-]\d\d:\d\d)?)?$/;

function parseTimestamp(value: unknown): Timestamp {
  const example = "such as 2030-01-31T09:00:00Z";
  const [, date, time, , zone] = RFC_3339.exec(text(value).toUpperCase()) ??
    refuse(`must be an RFC 3339 time, ${example}`);
  if (!time) refuse(`has a date but no time or zone: write it in full, ${example}`);
  if (!zone) refuse(`has no time zone: end it with Z or an offset, ${example}`);
  // Date.parse turns February 30 into a day of March.
  if (!new Date(date).toJSON()?.startsWith(date)) refuse("names a day that does not exist");
  return fromJson(TimestampSchema, `${date}T${time}${zone}`);
}

function parseDuration(value: unknown): Duration {
  const seconds = text(value).toLowerCase();
  if (!/^-?\d+(\.\d{1,9})?s$/.test(seconds)) refuse('must be seconds followed by "s", such as "1.5s"');
  return fromJson(DurationSchema, seconds);
}

function parseBytes(value: unknown): Uint8Array | UploadedFile {
  // Variables are checked before their files arrive. No message takes the stand-in.
  if (value instanceof UploadedFile) return value.bytes ?? value;
  const digits = text(value).replace(/\s/g, "").replace(/={1,2}$/, "");
  return /^[\w+/-]*$/.test(digits) && digits.length % 4 !== 1 ? base64Decode(digits) : refuse("must be base64");
}

const MAX_MASK_LENGTH = 100_000;

function parseFieldMask(value: unknown): Pick<FieldMask, "paths"> {
  const parts = [value].flat().map(text);
  if (parts.join().length > MAX_MASK_LENGTH) refuse(`must have at most ${MAX_MASK_LENGTH} characters`);
  return { paths: Array.isArray(value) ? parts.filter(Boolean) : pathsIn(parts[0]) };
}

const NOT_FINITE: readonly unknown[] = ["NaN", "Infinity", "-Infinity"];

export const CUSTOM_SCALARS = {
  Int64: long("Int64", "A signed 64-bit integer.", ScalarType.INT64),
  UInt64: long("UInt64", "An unsigned 64-bit integer.", ScalarType.UINT64),
  UInt32: scalar("UInt32", "A whole number from 0 to 4294967295.", Number, SCALARS[ScalarType.UINT32]),
  Double: scalar(
    "Double",
    'A floating-point number, or one of the strings "NaN", "Infinity" and "-Infinity".',
    (value: number) => Number.isFinite(value) ? value : String(value),
    (value) => SCALARS[ScalarType.DOUBLE](NOT_FINITE.includes(value) ? Number(value) : value),
  ),
  Bytes: scalar(
    "Bytes",
    "Bytes in base64. Requests may also use its URL-safe form.",
    (value) => base64Encode(value),
    parseBytes,
  ),
  DateTime: scalar(
    "DateTime",
    "A moment in RFC 3339 form, exact to the nanosecond. Responses are in UTC.",
    (value: Timestamp) => toJson(TimestampSchema, value),
    parseTimestamp,
  ),
  Duration: scalar(
    "Duration",
    'Seconds followed by "s", such as "1.5s".',
    (value: Duration) => toJson(DurationSchema, value),
    parseDuration,
  ),
  FieldMask: scalar(
    "FieldMask",
    'Field paths separated by commas, such as "name,address.city". Requests may also use a list.',
    ({ paths }: FieldMask) => paths.join(),
    parseFieldMask,
  ),
  JSON: scalar("JSON", "Any JSON value.", (value: JsonValue) => value, (value) => value),
} satisfies Record<string, Scalar>;

export type ScalarName = keyof typeof CUSTOM_SCALARS | "Int" | "String" | "Boolean" | "ID";

export const SCALAR_NAMES: Readonly<Record<ScalarType, ScalarName>> = {
  [ScalarType.DOUBLE]: "Double",
  [ScalarType.FLOAT]: "Double",
  [ScalarType.INT32]: "Int",
  [ScalarType.SINT32]: "Int",
  [ScalarType.SFIXED32]: "Int",
  [ScalarType.UINT32]: "UInt32",
  [ScalarType.FIXED32]: "UInt32",
  [ScalarType.INT64]: "Int64",
  [ScalarType.SINT64]: "Int64",
  [ScalarType.SFIXED64]: "Int64",
  [ScalarType.UINT64]: "UInt64",
  [ScalarType.FIXED64]: "UInt64",
  [ScalarType.BOOL]: "Boolean",
  [ScalarType.STRING]: "String",
  [ScalarType.BYTES]: "Bytes",
};

/** The shortest decimal that is the same 32-bit float: 0.1, where the float itself is 0.10000000149011612. */
export function shortestFloat(value: number): number {
  for (let digits = 1; digits < 10 && Number.isFinite(value); digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return value;
}
