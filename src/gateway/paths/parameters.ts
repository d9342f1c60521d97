import { type Failed, invalid, ok, type Result } from "../../mediator/values/result.ts";
import type { Template } from "./template.ts";

/** A path's parameters, by the names that its template gives them. */
export type Parameters = Record<string, string>;

/** Also with a backslash or an encoded slash, which a file system or another server may take for a separator. */
const DOTS = /(^|[/\\]|%2f)\.\.?($|[/\\]|%2f)/i;
/** Text without these needs no decoding and no check. */
const DOUBTFUL = /[%.\0]/;

/**
 * Decodes the segments that a template has matched. A parameter of one segment is decoded in full. One of several
 * keeps `%2F`, which could not be told from its own slashes otherwise.
 */
export function parametersOf({ segments, variables }: Template, sent: readonly string[]): Result<Parameters> {
  const entries: [string, string][] = [];
  const rest = segments.indexOf("**");
  const shifted = (index: number): number => rest >= 0 && index > rest ? index + sent.length - segments.length : index;
  for (const { name, start, end } of variables) {
    const text = end - start === 1 && start !== rest
      ? sent[shifted(start)]
      : sent.slice(shifted(start), shifted(end)).join("/").replace(/%(?=2f)/gi, "%25");
    const value = decode(name, text);
    if (typeof value !== "string") return value;
    entries.push([name, value]);
  }
  // A wildcard without a name gives no parameter, but its handler may still read the URL.
  const whole = sent.some((segment) => DOUBTFUL.test(segment)) ? decode("", sent.join("/")) : "";
  return typeof whole === "string" ? ok(Object.fromEntries(entries)) : whole;
}

function decode(path: string, text: string): string | Failed {
  if (!DOUBTFUL.test(text)) return text;
  const refuse = (code: string, rule: string): Failed =>
    invalid([{ path, code, message: path ? rule : `The path ${rule}` }]);
  let value: string;
  try {
    value = decodeURIComponent(text);
  } catch {
    return refuse("ENCODING", "must be percent-encoded UTF-8");
  }
  if (DOTS.test(value)) return refuse("DOT_SEGMENT", 'must not have "." or ".." as a segment');
  return value.includes("\0") ? refuse("CONTROL_CHARACTER", "must not contain a NUL character") : value;
}
