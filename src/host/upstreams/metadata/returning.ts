import type { CredentialNames } from "../../../gateway/identity/authenticators/credentials.ts";
import type { RemoteCall } from "../../../gateway/rpc/call/remote-target.ts";
import type { Invocation } from "../../../mediator/dispatch/invocation.ts";
import { replyOf } from "../../../mediator/features/headers/headers.ts";
import { isCookieOf } from "./forwarding.ts";
import { isBase64, type Selection } from "./names.ts";

type Entry = readonly [name: string, value: string];
type Part = "headers" | "trailers";

/** gRPC's clients fail a call that has more than 8 KiB in a block, and the status needs room too. */
const MAX_BYTES = 6 << 10;
const MAX_COUNT = 48;
/** What HTTP/2 counts for a header, beside its name and its value. */
const OVERHEAD = 32;

/** Puts a service's headers and trailers into the reply of one call. What cannot be returned is left out, and logged. */
export function returning(invocation: Invocation, select: Selection, own: CredentialNames): RemoteCall["hear"] {
  const isStream = invocation.operation.kind === "stream";
  const passes = ([name, value]: Entry): boolean =>
    (own.headers.includes(name) ? select(name) === "named" : !!select(name)) &&
    !(name === "set-cookie" && isCookieOf(own.cookies, value));
  let headers: Entry[] = [];
  let [bytes, count] = [0, 0];

  const add = (part: Part, [name, value]: Entry): boolean => {
    const values = name.endsWith("-bin") ? value.split(",").map((one) => one.trim()) : [value];
    const size = value.length + values.length * (name.length + OVERHEAD);
    if (bytes + size > MAX_BYTES || count >= MAX_COUNT) return false;
    if (name.endsWith("-bin") && !values.every(isBase64)) return false;
    const reply = replyOf(invocation);
    try {
      if (name === "set-cookie") {
        reply.requireRoom(value.length);
        reply.setCookie(value);
      } else values.forEach((one, index) => reply[part][index === 0 ? "set" : "append"](name, one));
    } catch {
      return false;
    }
    [bytes, count] = [bytes + size, count + 1];
    return true;
  };
  const addAll = (part: Part, entries: readonly Entry[]): void => {
    // The smallest first, so that one large value does not push out many.
    const leftOut = entries.toSorted((a, b) => a[1].length - b[1].length).filter((entry) => !add(part, entry));
    if (leftOut.length === 0) return;
    invocation.log.warn("An upstream's headers are too large or malformed, and were not returned", {
      names: leftOut.map(([name]) => name).join(", "),
    });
  };

  return (metadata, part) => {
    const entries = [...metadata].filter(passes);
    if (part === "headers") {
      headers = entries;
      if (isStream) addAll("headers", headers);
      return;
    }
    // Only an answer has trailers, so the headers of an attempt that broke off are not returned.
    if (!isStream) addAll("headers", headers);
    addAll("trailers", part === "failure" ? entries.flatMap((entry) => withoutHeaders(entry, headers)) : entries);
    headers = [];
  };
}

/** A failure's metadata holds the headers as well as the trailers. */
function withoutHeaders([name, value]: Entry, headers: readonly Entry[]): Entry[] {
  const heard = headers.find((entry) => entry[0] === name)?.[1];
  if (heard === undefined) return [[name, value]];
  if (value === heard) return [];
  if (value.endsWith(`, ${heard}`)) return [[name, value.slice(0, -heard.length - 2)]];
  return [[name, value.startsWith(`${heard}, `) ? value.slice(heard.length + 2) : value]];
}
