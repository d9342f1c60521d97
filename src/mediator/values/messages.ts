import {
  create,
  type DescField,
  type DescMessage,
  type DescMethod,
  type JsonObject,
  type Message,
  type MessageShape,
  ScalarType,
} from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence, isWrapperDesc, type Timestamp, timestampFromDate } from "@bufbuild/protobuf/wkt";

/**
 * A message as code writes it: any field may be left out or `null`, and a timestamp may be a `Date`.
 * A database row with matching names therefore is one already.
 */
export type Init<T> = T extends Timestamp ? Date | { readonly seconds?: bigint; readonly nanos?: number }
  : T extends Message ? MessageInit<T>
  : T extends string | number | bigint | boolean | Uint8Array | undefined ? T
  : T extends readonly (infer Item)[] ? readonly Init<Item>[]
  : T extends { case: string; value: infer Value } ? { readonly case: T["case"]; readonly value: Init<Value> }
  : T extends Record<string, infer Value extends Message> ? Readonly<Record<string, Init<Value>>>
  : T;

/** It has a name so that a compile error names the message, and does not spell out all of its fields. */
export type MessageInit<T> = { readonly [K in Exclude<keyof T, keyof Message>]?: Init<T[K]> | null };

/** The fields of a message, without the runtime's own properties. */
export type Fields<T> = { [K in Exclude<keyof T, keyof Message>]: T[K] } & unknown;

export type RequestOf<M extends DescMethod> = MessageShape<M["input"]>;
export type ResponseOf<M extends DescMethod> = MessageShape<M["output"]>;

/** A message seen through reflection. */
export type AnyMessage = Message & Record<string, unknown>;

/** A value that its Protobuf field cannot hold. The message never quotes the value, which may be secret. */
export class FieldValueError extends TypeError {
  override readonly name = "FieldValueError";

  constructor(readonly path: string, readonly problem: string) {
    super(path ? `${path} ${problem}` : `The message ${problem}`);
  }

  within(prefix: string): FieldValueError {
    const joint = this.path === "" || this.path.startsWith("[") ? "" : ".";
    return new FieldValueError(prefix + joint + this.path, this.problem);
  }
}

const MAX_KEY_IN_PATH = 256;

/** A map's key as a path names it. The client chooses its length, and each violation below it repeats it. */
export function shortKey(key: unknown): unknown {
  return typeof key === "string" && key.length > MAX_KEY_IN_PATH ? `${key.slice(0, MAX_KEY_IN_PATH)}…` : key;
}

/** An `"answer"` may hold what only JSON cannot write. A `"message"` is such a value that is a message already. */
type Origin = "answer" | "message" | undefined;
type Convert = (value: unknown, origin?: Origin) => unknown;
type Source = Record<string, unknown>;

// A memo of pure functions of the descriptors, so applications can share it.
const builders = new WeakMap<DescMessage, Convert>();

/**
 * A new message that shares nothing with `init` and is known to encode. Properties that the contract does not name are
 * dropped. Calls inside a process pass their messages through this, which makes them behave like calls over a network.
 *
 * @throws FieldValueError
 */
export function buildMessage<D extends DescMessage>(desc: D, init: unknown): MessageShape<D> {
  // The builder is made from `desc`, so what it returns has that shape.
  return builderOf(desc)(init ?? {}) as MessageShape<D>;
}

/**
 * As `buildMessage`, for an answer, or for a message that is passed on. A time outside the years 1 to 9999 stays, so that
 * it fails only where it has to be written as text.
 */
export function buildAnswer<D extends DescMessage>(desc: D, init: unknown): MessageShape<D> {
  return builderOf(desc)(init ?? {}, "answer") as MessageShape<D>;
}

function builderOf(desc: DescMessage): Convert {
  let builder = builders.get(desc);
  if (!builder) builders.set(desc, builder = compileMessage(desc));
  return builder;
}

function compileMessage(desc: DescMessage): Convert {
  const members = desc.members.map((member) => ({
    name: member.localName,
    convert: member.kind === "oneof" ? compileOneof(member.fields) : compileField(member),
    label: member.kind === "oneof" ? "" : member.localName,
    // What every object has under a name like `toLocaleString`.
    inherited: (Object.prototype as Source)[member.localName],
    required: member.kind === "field" && member.presence === FeatureSet_FieldPresence.LEGACY_REQUIRED,
  }));
  const isTimestamp = desc.typeName === "google.protobuf.Timestamp";
  // Copying an empty message is much faster than creating one, and is the same where it holds no list, map or oneof.
  const empty = create(desc);
  const flat = Object.getPrototypeOf(empty) === Object.prototype &&
    Object.values(empty).every((value) => typeof value !== "object");
  return (value, origin) => {
    if (isTimestamp && value instanceof Date) {
      if (Number.isNaN(value.getTime())) throw new FieldValueError("", "must be a valid date");
      value = timestampFromDate(value);
    }
    const source = asObject(value);
    const message = (flat ? { ...empty } : create(desc)) as AnyMessage;
    // Messages of proto2 and editions keep the defaults of unset fields on their prototype.
    const ownOnly = source.$typeName !== undefined;
    const inner = origin && (ownOnly ? "message" : "answer");
    let label = "";
    try {
      for (const member of members) {
        label = member.label;
        const item = source[member.name];
        const absent = item === undefined || item === null || item === member.inherited;
        if (absent || (ownOnly && !Object.hasOwn(source, member.name))) {
          if (member.required) throw new FieldValueError("", "is required");
          if (member.inherited && message[member.name] === member.inherited) message[member.name] = undefined;
        } else message[member.name] = member.convert(item, inner);
      }
    } catch (error) {
      throw located(error, label);
    }
    if (source.$unknown && source.$typeName === desc.typeName) {
      message.$unknown = structuredClone(source.$unknown) as Message["$unknown"];
    }
    if (isTimestamp && !origin) checkTimestamp(message as Message as Timestamp);
    return message;
  };
}

/** These built-in objects have no properties to read, so they would pass as empty messages. */
const NOT_RECORDS = [Array, Date, Map, Set, Promise, Uint8Array];

function asObject(value: unknown): Source {
  const isRecord = typeof value === "object" && value !== null &&
    (value.constructor === Object || !NOT_RECORDS.some((type) => value instanceof type));
  return isRecord ? value as Source : refuse("must be an object");
}

export function checkTimestamp({ seconds, nanos }: Timestamp): void {
  if (seconds < -62135596800n || seconds > 253402300799n || nanos < 0 || nanos > 999_999_999) {
    throw new FieldValueError("", "must be a time between the years 1 and 9999");
  }
}

function located(error: unknown, label: string): unknown {
  return error instanceof FieldValueError && label ? error.within(label) : error;
}

function compileOneof(fields: readonly DescField[]): Convert {
  const cases = new Map(fields.map((field) => [field.localName, compileValue(field)]));
  return (value, origin) => {
    const chosen = value as { case?: string; value?: unknown };
    if (chosen.case === undefined) return { case: undefined };
    try {
      const convert = cases.get(chosen.case);
      if (!convert) throw new FieldValueError("", "is not a member of its oneof");
      return { case: chosen.case, value: convert(chosen.value, origin) };
    } catch (error) {
      throw located(error, chosen.case);
    }
  };
}

function compileField(field: DescField): Convert {
  const convert = compileValue(field);
  if (field.fieldKind !== "list" && field.fieldKind !== "map") return convert;
  const convertAt = (item: unknown, at: number | string, origin: Origin): unknown => {
    try {
      return convert(item, origin);
    } catch (error) {
      throw located(error, `[${JSON.stringify(shortKey(at))}]`);
    }
  };
  if (field.fieldKind === "map") {
    const convertKey = compileKey(field.mapKey);
    return (map, origin) =>
      Object.fromEntries(
        Object.entries(asObject(map)).map(([key, item]) => [convertKey(key), convertAt(item, key, origin)]),
      );
  }
  return (list, origin) => {
    if (!Array.isArray(list)) throw new FieldValueError("", "must be a list");
    // Unlike `map`, this visits the holes of a sparse list.
    const items: unknown[] = [];
    for (let index = 0; index < list.length; index++) items.push(convertAt(list[index], index, origin));
    return items;
  };
}

/** The runtime holds every map key as text, which must be the plain spelling of a value of the key's type. */
function compileKey(type: ScalarType): (key: string) => string {
  const parse = (key: string): unknown => {
    if (type === ScalarType.STRING) return key;
    if (type === ScalarType.BOOL) return key === "true";
    return Number.isSafeInteger(Number(key)) ? Number(key) : key;
  };
  return (key) => {
    try {
      if (String(SCALARS[type](parse(key))) === key) return key;
    } catch {
      // Reported below, as a problem of the map and not of a value.
    }
    return refuse(`must have keys of the type ${ScalarType[type].toLowerCase()}`);
  };
}

function copyJson(value: unknown, origin?: Origin): JsonObject {
  const source = asObject(value);
  try {
    const text = JSON.stringify(source);
    // JSON writes NaN as null.
    const isLossy = origin === "message" && text.includes("null") && !isFiniteJson(source);
    return isLossy ? structuredClone(source) as JsonObject : JSON.parse(text);
  } catch {
    return refuse("must hold only JSON values");
  }
}

/** Whether a `Struct`, which the runtime holds as plain values, is free of NaN and the infinities. */
export function isFiniteJson(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  return typeof value !== "object" || value === null || Object.values(value).every(isFiniteJson);
}

/** Whether the runtime holds this field's wrapper message, such as `Int32Value`, as a bare value. */
function isUnwrapped(field: DescField): boolean {
  return field.fieldKind === "message" && !field.oneof && isWrapperDesc(field.message);
}

/** Whether the runtime holds this field's `Struct` as plain JSON. */
function isJsonObject(field: DescField): boolean {
  return field.message?.typeName === "google.protobuf.Struct" && field.parent.typeName !== "google.protobuf.Value";
}

function compileValue(field: DescField): Convert {
  const { message } = field;
  if (!message) {
    const convert = SCALARS[field.scalar ?? ScalarType.INT32];
    return "longAsString" in field && field.longAsString ? (value) => String(convert(value)) : convert;
  }
  if (isUnwrapped(field)) return compileValue(message.fields[0]);
  if (isJsonObject(field)) return copyJson;
  // Looked up at first use, since a message may contain itself.
  let builder: Convert | undefined;
  return (value, origin) => (builder ??= builderOf(message))(value, origin);
}

function refuse(problem: string): never {
  throw new FieldValueError("", problem);
}

function integer(min: number, max: number): Convert {
  return (value) =>
    Number.isInteger(value) && (value as number) >= min && (value as number) <= max
      ? value || 0 // The wire has no negative zero.
      : refuse(`must be a whole number from ${min} to ${max}`);
}

function long(min: bigint, max: bigint): Convert {
  return (value) => {
    const exact = Number.isSafeInteger(value) || (typeof value === "string" && /^-?\d{1,20}$/.test(value));
    const big = exact ? BigInt(value as number | string) : value;
    return typeof big === "bigint" && big >= min && big <= max
      ? big
      : refuse(`must be a whole number from ${min} to ${max}`);
  };
}

const int32 = integer(-(2 ** 31), 2 ** 31 - 1);
const uint32 = integer(0, 2 ** 32 - 1);
const int64 = long(-(2n ** 63n), 2n ** 63n - 1n);
const uint64 = long(0n, 2n ** 64n - 1n);

/** For each scalar type, a function that returns the value as a message holds it, or throws `FieldValueError`. */
export const SCALARS: Readonly<Record<ScalarType, (value: unknown) => unknown>> = {
  [ScalarType.DOUBLE]: (value) => typeof value === "number" ? value : refuse("must be a number"),
  [ScalarType.FLOAT]: (value) =>
    typeof value === "number" && Number.isFinite(value) === Number.isFinite(Math.fround(value))
      ? Math.fround(value)
      : refuse("must be a number within the range of a 32-bit float"),
  [ScalarType.INT32]: int32,
  [ScalarType.SINT32]: int32,
  [ScalarType.SFIXED32]: int32,
  [ScalarType.UINT32]: uint32,
  [ScalarType.FIXED32]: uint32,
  [ScalarType.INT64]: int64,
  [ScalarType.SINT64]: int64,
  [ScalarType.SFIXED64]: int64,
  [ScalarType.UINT64]: uint64,
  [ScalarType.FIXED64]: uint64,
  [ScalarType.BOOL]: (value) => typeof value === "boolean" ? value : refuse("must be true or false"),
  [ScalarType.STRING]: (value) =>
    typeof value === "string" && value.isWellFormed() ? value : refuse("must be valid Unicode text"),
  [ScalarType.BYTES]: (value) => value instanceof Uint8Array ? new Uint8Array(value) : refuse("must be bytes"),
};
