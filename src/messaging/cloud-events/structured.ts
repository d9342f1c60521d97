import { base64Decode } from "@bufbuild/protobuf/wire";
import { textOf } from "./bindings.ts";
import { contentTypeOf, isJson, isProtobuf } from "./content.ts";

export interface CloudEvent {
  readonly attributes: Record<string, string>;
  readonly data: Uint8Array;
  /** Why it is not a valid one. */
  readonly problem?: string;
}

const [QUOTE, COMMA, COLON, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [...'",:\\[]{}']
  .map((character) => character.charCodeAt(0));
const decoder = new TextDecoder("utf-8", { fatal: true });

/** Reads the JSON format from UTF-8. Undefined if that is not a JSON object. */
export function readStructured(bytes: Uint8Array): CloudEvent | undefined {
  const attributes: Record<string, string> = {};
  let data: Uint8Array | undefined, text: unknown, base64: unknown;
  try {
    for (const [member, value] of membersOf(bytes)) {
      const name = member.toLowerCase();
      const nested = value[0] === OPEN_OBJECT || value[0] === OPEN_LIST;
      const scalar: unknown = nested ? value : JSON.parse(decoder.decode(value));
      if (scalar === null) continue;
      if (name === "data") [data, text] = [value, scalar];
      else if (name === "data_base64") base64 = scalar;
      else if (!nested && scalar !== "" && /^[a-z0-9]+$/.test(name)) {
        // As it is written, since a long id would be rounded.
        attributes[name] = textOf(typeof scalar === "number" ? value : scalar)!;
      }
    }
  } catch {
    return undefined;
  }
  const contentType = contentTypeOf(attributes.datacontenttype);
  // Where a sender knows no `data_base64`, this is the only way that it can send bytes.
  if (isProtobuf(contentType)) base64 ??= text;
  if (base64 !== undefined) {
    try {
      return { attributes, data: base64Decode((base64 as string).trim()) };
    } catch {
      return { attributes, data: bytes, problem: "Its data is not base64. Send bytes as text in data_base64." };
    }
  }
  // Inside the envelope, JSON has the envelope's charset.
  if (data && (isJson(contentType) || !contentType.type)) {
    attributes.datacontenttype = contentType.type || "application/json";
  }
  return { attributes, data: data ?? new Uint8Array() };
}

/**
 * The members of a JSON object, with their values unparsed. So data keeps its bytes and its long numbers, and is parsed
 * only once it is known to be within the limits.
 *
 * @throws SyntaxError
 */
function* membersOf(json: Uint8Array): Iterable<[string, Uint8Array]> {
  const bytes = trimmed(json);
  const last = bytes.length - 1;
  if (bytes[0] !== OPEN_OBJECT || bytes[last] !== CLOSE_OBJECT) throw new SyntaxError("Not an object");
  if (trimmed(bytes.subarray(1, last)).length === 0) return;
  let [start, colon, depth] = [1, 0, 0];
  for (let at = 1; at <= last; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at <= last && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (depth === 0 && (byte === COMMA || at === last)) {
      if (colon < start || bytes.subarray(start).find((byte) => byte > 32) !== QUOTE) break;
      yield [JSON.parse(decoder.decode(bytes.subarray(start, colon))), trimmed(bytes.subarray(colon + 1, at))];
      start = at + 1;
    } else if (byte === OPEN_OBJECT || byte === OPEN_LIST) depth++;
    else if (byte === CLOSE_OBJECT || byte === CLOSE_LIST) depth--;
    else if (byte === COLON && colon < start) colon = at;
  }
  if (start <= last) throw new SyntaxError("A member is not complete");
}

/** Whether it has the outline of a JSON object, which Protobuf never has in practice. */
export function looksLikeJson(bytes: Uint8Array): boolean {
  try {
    for (const _ of membersOf(bytes));
    return true;
  } catch {
    // In Protobuf, this first byte would begin a group, which only proto2 has.
    return bytes[0] === OPEN_OBJECT;
  }
}

function trimmed(bytes: Uint8Array): Uint8Array {
  const isText = (byte: number): boolean => byte !== 32 && byte !== 10 && byte !== 13 && byte !== 9;
  return bytes.subarray(Math.max(bytes.findIndex(isText), 0), bytes.findLastIndex(isText) + 1);
}
