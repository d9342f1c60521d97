import { AMBIENT, type CredentialNames } from "../../../gateway/identity/authenticators/credentials.ts";
import type { Origin } from "../../../mediator/dispatch/caller.ts";
import { printable, REPEATED } from "../../../mediator/features/headers/hop.ts";
import { HEADERS_LEFT_OUT } from "../../../mediator/features/headers/noting.ts";
import { fail, FailureError } from "../../../mediator/values/result.ts";
import { isBase64, type Selection } from "./names.ts";

/** The headers of a call that its service is to get. It throws a `FailureError` for one that cannot be sent. */
export function headersToForward(
  { wire, address }: Origin,
  select: Selection,
  own: CredentialNames,
): Record<string, string> {
  const passes = (name: string): boolean => own.headers.includes(name) ? select(name) === "named" : !!select(name);
  const values = new Map<string, string[]>();
  // The client's own value was for the trusted proxies to judge.
  if (address && passes("x-forwarded-for")) values.set("x-forwarded-for", [address.replace("/64", "")]);
  if (wire?.omitted?.some((name) => name === "*" || passes(name))) throw new FailureError(HEADERS_LEFT_OUT);
  for (const [name, value] of wire?.entries() ?? []) {
    if (!passes(name)) continue;
    if (name === "authorization" && wire?.foreign && AMBIENT.test(value.split(" ", 1)[0].toLowerCase())) continue;
    const more = name === "cookie" ? withoutCookies(value, own.cookies) : valuesOf(name, value);
    if (more.length > 0) values.set(name, [...values.get(name) ?? [], ...more]);
  }
  // Sorted, since they are a part of cache keys.
  return Object.fromEntries([...values.keys()].sort().map((name) => [name, values.get(name)!.join(REPEATED)]));
}

function valuesOf(name: string, value: string): string[] {
  if (!name.endsWith("-bin")) return [asAscii(value)];
  const values = value.split(",").map((one) => one.trim());
  if (values.every(isBase64)) return values;
  // Some servers would end the stream without an answer.
  const message = `The header ${name} holds bytes, since it ends in "-bin". Give it base64.`;
  throw new FailureError(fail("INVALID_ARGUMENT", "HEADER_MALFORMED", message));
}

/** gRPC's servers refuse other characters. Those of a header that was read as Latin-1 stand for its bytes. */
function asAscii(value: string): string {
  const escaped = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;
  return printable(value.replaceAll("\t", " ").replace(/[\x80-\xff]/g, escaped)).trim();
}

function withoutCookies(header: string, names: readonly string[]): string[] {
  const others = header.split(";").map((pair) => pair.trim()).filter((pair) => pair && !isCookieOf(names, pair));
  return others.length > 0 ? [asAscii(others.join("; "))] : [];
}

export function isCookieOf(names: readonly string[], line: string): boolean {
  return names.includes(line.split("=", 1)[0].trim());
}
