// JSON's parser rounds a whole number beyond 2^53, and the decoder would take the rounded one for what the client sent.
import { type DescMessage, fromJson, type JsonValue, type Registry } from "@bufbuild/protobuf";
import type { Failed } from "../../../mediator/values/result.ts";
import { withReadableMasks } from "../../masks/json-form.ts";
import { malformed } from "./message-size.ts";

const LONG_NUMBER = /(?:^|[:,[])\s*-?(?:\d{16}|[\d.]+[eE])/;
const ROUNDED = malformed("A 64-bit integer is too large to be exact as a JSON number: send a string");

/** Whether JSON needs `checkNumbers`. */
export function mayBeRounded(text: string): boolean {
  return LONG_NUMBER.test(text);
}

/** Refuses a number beyond 2^53 - 1 in an integer field. What else is wrong is for the decoder to say. */
export function checkNumbers(desc: DescMessage, bytes: Uint8Array, registry: Registry): Failed | undefined {
  const text = new TextDecoder().decode(bytes);
  if (!mayBeRounded(text)) return undefined;
  const decodes = (reviver?: (key: string, value: JsonValue) => JsonValue): boolean => {
    try {
      fromJson(desc, JSON.parse(withReadableMasks(desc, text), reviver), { registry, ignoreUnknownFields: true });
      return true;
    } catch {
      return false;
    }
  };
  // Of the fields that take a large number, only the integers refuse a fraction in its place.
  const exact = decodes((_key, value) => Number.isInteger(value) && !Number.isSafeInteger(value) ? 0.5 : value);
  return !exact && decodes() ? ROUNDED : undefined;
}
