import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { type AnyMessage, SCALARS } from "../../../../mediator/values/messages.ts";
import { isScalarMessage, type Model } from "../model/model.ts";
import { getter } from "../types/outputs.ts";

/** A value for each field of an entity's key, as a message holds it. */
export type Key = readonly unknown[];

export interface KeyField {
  /** The steps from the entity to the field, in the names of GraphQL. */
  readonly names: readonly string[];
  readonly scalar: ScalarType;
  /** A field that is not set has its type's zero. */
  read(message: AnyMessage): unknown;
}

const INEXACT = [ScalarType.FLOAT, ScalarType.DOUBLE, ScalarType.BOOL];

/** Finds a path such as `shelf.id` in a message. A text says what is wrong. */
export function keyField(message: DescMessage, path: string, model: Model): KeyField | string {
  const steps: DescField[] = [];
  const names: string[] = [];
  let parent: DescMessage | undefined = message;
  for (const step of path.split(".")) {
    const field: DescField | undefined = parent?.fields.find(({ localName }) => localName === step);
    if (!field) return `finds no field "${path}" in ${message.typeName}. Name the field that identifies it with key.`;
    const member = model.members(field.parent).find((each) => each.field === field);
    if (!member) return `has the hidden key "${path}", which clients would learn. Show it, or choose another key.`;
    steps.push(field);
    names.push(member.name);
    parent = field.fieldKind === "message" && !isScalarMessage(field.message) ? field.message : undefined;
  }
  const last = steps.at(-1)!;
  if (last.fieldKind !== "scalar" || INEXACT.includes(last.scalar)) {
    return `needs its key "${path}" to be one string, whole number or bytes. Choose another key.`;
  }
  const { scalar } = last;
  const zero = parseKeyValue(scalar, isNumber(scalar) ? 0 : "");
  const getters = steps.map(getter);
  const read = (from: AnyMessage): unknown =>
    getters.reduce((value: unknown, get) => value && get(value as AnyMessage), from) ?? zero;
  return { names, scalar, read };
}

export function isNumber(scalar: ScalarType): boolean {
  return scalar !== ScalarType.STRING && scalar !== ScalarType.BYTES;
}

/** A key from texts or JSON values, one for each field. It gives nothing for values that the fields cannot hold. */
export function parseKey(fields: readonly KeyField[], values: readonly unknown[]): Key | undefined {
  if (values.length !== fields.length) return undefined;
  try {
    return fields.map(({ scalar }, index) => parseKeyValue(scalar, values[index]));
  } catch {
    return undefined;
  }
}

function parseKeyValue(scalar: ScalarType, value: unknown): unknown {
  // GraphQL's ID takes a whole number too.
  if (scalar === ScalarType.STRING) return SCALARS[scalar](Number.isSafeInteger(value) ? String(value) : value);
  if (typeof value !== "string") return SCALARS[scalar](value);
  if (scalar === ScalarType.BYTES) return base64Decode(value);
  return SCALARS[scalar](/^-?\d{1,15}$/.test(value) ? Number(value) : value);
}

/** The same text for the same key. Clients keep it inside ids, so its form must not change. */
export function keyToText(key: Key): string {
  const texts = key.map((value) => value instanceof Uint8Array ? base64Encode(value) : String(value));
  return texts.length === 1 ? texts[0] : JSON.stringify(texts);
}

export function keyFromText(fields: readonly KeyField[], text: string): Key | undefined {
  if (fields.length === 1) return parseKey(fields, [text]);
  try {
    const values: unknown = JSON.parse(text);
    return Array.isArray(values) ? parseKey(fields, values) : undefined;
  } catch {
    return undefined;
  }
}
