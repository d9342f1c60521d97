// Counts what a message holds before it is decoded. A decoded value takes up to a hundred times the room of its bytes.
import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { fail, type Failed } from "../../../mediator/values/result.ts";

export interface MessageLimits {
  /** Fields and list elements, at all levels together. */
  readonly values: number;
  readonly nesting: number;
}

export function tooManyValues(limit: number): Failed {
  return fail("RESOURCE_EXHAUSTED", "TOO_MANY_VALUES", `The request has more than ${limit} fields and list elements`);
}

/** A field mask counts as the most paths that it could hold, since converting one long path costs as much. */
export function valuesInMask(length: number): number {
  return Math.floor(length / 2);
}

export function tooDeep(limit: number): Failed {
  return fail("INVALID_ARGUMENT", "REQUEST_TOO_DEEP", `The request is nested more than ${limit} deep`);
}

const [QUOTE, COMMA, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [34, 44, 92, 91, 93, 123, 125];
const SPACE = 32;

/**
 * Why JSON is too much, if it is. Whether it is well formed is for the decoder to say. `tally` is for JSON that
 * is part of a larger request.
 */
export function checkJson(
  bytes: Uint8Array,
  { values, nesting }: MessageLimits,
  tally?: { count: number },
): Failed | undefined {
  const { length } = bytes;
  if (!tally && length <= values && length <= 2 * nesting) return undefined;
  tally ??= { count: 0 };
  let depth = 0;
  let opened = false;
  for (let at = 0; at < length; at++) {
    const byte = bytes[at];
    if (byte <= SPACE) continue;
    const closes = byte === CLOSE_LIST || byte === CLOSE_OBJECT;
    if ((byte === COMMA || (opened && !closes)) && ++tally.count > values) return tooManyValues(values);
    opened = byte === OPEN_LIST || byte === OPEN_OBJECT;
    if (opened && ++depth > nesting) return tooDeep(nesting);
    if (closes) depth--;
    if (byte === QUOTE) { for (at++; at < length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++; }
  }
  return undefined;
}

const fieldsByNumber = new WeakMap<DescMessage, ReadonlyMap<number, DescField>>();

function fieldOf(desc: DescMessage, number: number): DescField | undefined {
  let fields = fieldsByNumber.get(desc);
  if (!fields) fieldsByNumber.set(desc, fields = new Map(desc.fields.map((field) => [field.number, field])));
  return fields.get(number);
}

/**
 * Why binary Protobuf is too much, if it is. Like the decoder, it reads a known field by its declared type. `tally` and
 * `level` are for a message that is part of a larger request.
 */
export function checkBinary(
  desc: DescMessage,
  bytes: Uint8Array,
  limits: MessageLimits,
  tally = { count: 0 },
  level = 1,
): Failed | undefined {
  const { values, nesting } = limits;
  const reader = new BinaryReader(bytes);
  let refused: Failed | undefined;

  const skipScalar = (type: ScalarType | undefined): void => void reader.skip(wireTypeOf(type));
  const readValue = (field: DescField, depth: number): void => {
    if (!field.message) return skipScalar(field.scalar);
    const delimited = field.fieldKind !== "map" && "delimitedEncoding" in field && field.delimitedEncoding;
    readMessage(field.message, delimited ? undefined : reader.uint32(), depth + 1);
  };
  const readUntil = (length: number | undefined, readOne: () => unknown): void => {
    const end = length === undefined ? reader.len : reader.pos + length;
    while (!refused && reader.pos < end && readOne() !== END);
  };
  const counted = (count = 1): void => {
    if ((tally.count += count) > values) refused ??= tooManyValues(values);
  };
  const readMessage = (message: DescMessage, length: number | undefined, depth: number): void => {
    if (depth > nesting) refused = tooDeep(nesting);
    const start = reader.pos;
    readUntil(length, () => {
      const [number, wireType] = reader.tag();
      if (length === undefined && wireType === WireType.EndGroup) return END;
      const field = fieldOf(message, number);
      const packed = field?.fieldKind === "list" && !field.message && wireType === WireType.LengthDelimited &&
        wireTypeOf(field.scalar) !== WireType.LengthDelimited;
      if (packed) return readUntil(reader.uint32(), () => (counted(), skipScalar(field.scalar)));
      counted();
      if (!field) return reader.skip(wireType, number, nesting - depth);
      if (field.fieldKind !== "map") return readValue(field, depth);
      readUntil(reader.uint32(), () => {
        const [part, partType] = reader.tag();
        if (part === 1) skipScalar(field.mapKey);
        else if (part === 2) readValue(field, depth);
        else reader.skip(partType, part, nesting - depth);
      });
    });
    if (message.typeName === "google.protobuf.FieldMask") counted(valuesInMask(reader.pos - start));
  };
  try {
    readMessage(desc, bytes.length, level);
  } catch {
    return refused ?? MALFORMED;
  }
  return refused;
}

const END = Symbol("end of a group");

export function malformed(message: string): Failed {
  return fail("INVALID_ARGUMENT", "MALFORMED_REQUEST", message);
}

export const MALFORMED: Failed = malformed("The request is not a valid Protobuf message");

/** An enum has no scalar type. */
function wireTypeOf(type: ScalarType | undefined): WireType {
  switch (type) {
    case ScalarType.STRING:
    case ScalarType.BYTES:
      return WireType.LengthDelimited;
    case ScalarType.DOUBLE:
    case ScalarType.FIXED64:
    case ScalarType.SFIXED64:
      return WireType.Bit64;
    case ScalarType.FLOAT:
    case ScalarType.FIXED32:
    case ScalarType.SFIXED32:
      return WireType.Bit32;
    default:
      return WireType.Varint;
  }
}
