import type * as v from "valibot";
import { fail, type Result } from "../../values/result.ts";
import { validateValue } from "./validator.ts";

const NOT_JSON = fail("INVALID_ARGUMENT", "MALFORMED_REQUEST", "The body is not valid JSON");

/** Reads JSON, such as a route's body, and checks it as an operation's `input` would. */
export function parseJson<Output>(schema: v.GenericSchema<unknown, Output>, text: string): Result<Output> {
  let json: unknown;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, ""), /[\d.]{16}/.test(text) ? withoutRounding : undefined);
  } catch {
    return NOT_JSON;
  }
  return validateValue(schema, json);
}

/** A number that would pass for another whole one stays the text that was sent. */
function withoutRounding(_key: string, value: unknown, { source = "" }: { source?: string } = {}): unknown {
  const exact = source.length <= 15 || (Number.isSafeInteger(value) && String(value) === source);
  return Number.isInteger(value) && !exact ? source : value;
}
