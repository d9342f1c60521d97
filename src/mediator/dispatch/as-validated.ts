import { type DescField, type DescMessage, type DescOneof, type Message, ScalarType } from "@bufbuild/protobuf";
import { scalarZeroValue } from "@bufbuild/protobuf/reflect";
import { FeatureSet_FieldPresence } from "@bufbuild/protobuf/wkt";
import { wireForm } from "../values/as-sent.ts";
import { buildMessage } from "../values/messages.ts";
import type { Invocation } from "./invocation.ts";

type Values = Readonly<Record<string, unknown>>;

/** Thrown at a value that a digest would not tell from another. */
const HIDDEN = Symbol("hidden");

// A memo of a pure function, so applications can share it.
const privateClasses = new WeakMap<object, boolean>();

/**
 * What a digest needs of a request that has passed validation. Fields go by their numbers and unused ones are left out,
 * so it is the same when one is added, removed or renamed. Where a validator has made an object that hides its
 * contents, what the client sent stands in for it, in the handler's version.
 */
export function validatedForm(request: unknown, { dispatch }: Invocation): unknown {
  const { endpoint: { info, adapters }, request: sent } = dispatch;
  const { input } = info.method!;
  const shownWith = (standIn?: unknown): unknown => {
    try {
      return formOf(input, request as Values, standIn as Values | undefined);
    } catch (error) {
      if (error !== HIDDEN) throw error;
    }
  };
  const plain = shownWith();
  if (plain) return plain;
  const upgraded = adapters.reduce((old, adapter) => buildMessage(adapter.to.input, adapter.request(old)), sent);
  return shownWith(upgraded) ?? [request, wireForm(input, upgraded as Message)];
}

export function isRecord(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  // Messages of proto2 and editions have a prototype of their own.
  return prototype === Object.prototype || prototype === null || "$typeName" in value;
}

/** Whether a message has a value there that it would not have without the field. */
export function isUsed(member: DescField | DescOneof, message: Values): boolean {
  const value = Object.hasOwn(message, member.localName) ? message[member.localName] : undefined;
  if (value === undefined) return false;
  if (member.kind === "oneof") return !isRecord(value) || Object.values(value).some((part) => part !== undefined);
  if (member.fieldKind === "list") return !Array.isArray(value) || value.length > 0;
  if (member.fieldKind === "map") return !isRecord(value) || Object.keys(value).length > 0;
  if (member.presence !== FeatureSet_FieldPresence.IMPLICIT) return true;
  if (member.fieldKind !== "scalar") return value !== 0;
  if (value instanceof Uint8Array) return value.length > 0 || member.scalar !== ScalarType.BYTES;
  return value !== scalarZeroValue(member.scalar, member.longAsString);
}

function formOf(desc: DescMessage, message: Values, sent?: Values): unknown {
  const form: Record<string, unknown> = {};
  for (const member of desc.members) {
    if (!isUsed(member, message)) continue;
    try {
      Object.assign(form, entryOf(member, message[member.localName]));
    } catch (error) {
      if (error !== HIDDEN || !sent || !isUsed(member, sent)) throw error;
      Object.assign(form, entryOf(member, sent[member.localName]));
    }
  }
  // Unknown fields, and what a validator has added.
  for (const name of Object.keys(message)) {
    if (name === "$typeName" || desc.members.some(({ localName }) => localName === name)) continue;
    form[`.${name}`] = shown(message[name]);
  }
  return form;
}

function entryOf(member: DescField | DescOneof, value: unknown): Values {
  if (member.kind === "oneof") {
    const chosen = isRecord(value) && Object.keys(value).length === 2 && "value" in value &&
      member.fields.find(({ localName }) => localName === value.case);
    return chosen ? entryOf(chosen, value.value) : { [`.${member.localName}`]: shown(value) };
  }
  // The runtime holds a Struct as plain JSON, whose "fields" is just a name.
  const desc = member.message?.typeName === "google.protobuf.Struct" ? undefined : member.message;
  const one = (item: unknown): unknown => desc && isRecord(item) ? formOf(desc, item) : shown(item);
  if (member.fieldKind === "map" && isRecord(value)) {
    return { [member.number]: Object.fromEntries(Object.entries(value).map(([key, item]) => [key, one(item)])) };
  }
  return { [member.number]: Array.isArray(value) ? value.map(one) : one(value) };
}

/** The value itself, if a digest sees all of it. */
function shown(value: unknown): unknown {
  if (typeof value === "function" || typeof value === "symbol") throw HIDDEN;
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
  if (value instanceof Map || value instanceof Set || Array.isArray(value)) { for (const item of value) shown(item); }
  else if (typeof (value as Values).toJSON !== "function") {
    const parts = Object.values(value);
    if (!isRecord(value) && (parts.length === 0 || hasPrivateMembers(value.constructor))) throw HIDDEN;
    parts.forEach(shown);
  }
  return value;
}

/** Only a class's source tells. */
function hasPrivateMembers(type: unknown): boolean {
  if (typeof type !== "function") return false;
  let found = privateClasses.get(type);
  if (found === undefined) {
    found = /\.#[\p{L}_$]/u.test(Function.prototype.toString.call(type)) ||
      hasPrivateMembers(Object.getPrototypeOf(type));
    privateClasses.set(type, found);
  }
  return found;
}
