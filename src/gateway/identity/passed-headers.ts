// How a call's own headers travel between two processes, in both directions.
import type { Sent } from "../../mediator/features/headers/reply.ts";
import type { HeaderEntries } from "../../mediator/features/headers/wire.ts";

/** How often a call has been passed on, which ends a circle of processes that each think the next one has the module. */
export const FORWARDS = "tenon-forwards";
/** A JSON list of the call's headers: a name for one that is sent as it is, and a name and a value for the others. */
const HEADERS = "tenon-headers";
/** Says that the call came from a page whose cookies name no caller. */
export const FOREIGN = "tenon-foreign";
/** A JSON list of what the callee has set. */
export const REPLY = "tenon-reply";

/**
 * The headers that mean something else on the next hop. All others keep their own names there, so that no client can use
 * the list to slip in a header that a proxy would have replaced.
 */
const REPLACED = new RegExp(
  "^(host|origin|user-agent|accept|accept-encoding|(content|sec-fetch)-.*|" +
    "x-request-id|x-tenant|traceparent|idempotency-key|authorization)$",
);

/** Adds a call's headers to those of the hop. */
export function packHeaders(entries: HeaderEntries, hop: Record<string, string>): void {
  const list: (string | readonly [string, string])[] = [];
  for (const entry of entries) {
    const [name, value] = entry;
    if (name === "authorization" || name === "x-tenant") hop[name] ??= value;
    else if (!REPLACED.test(name)) hop[name] = value;
    list.push(hop[name] === value ? name : entry);
  }
  if (list.length > 0) hop[HEADERS] = asciiJson(list);
}

export function unpackHeaders(hop: Pick<Headers, "get">): [string, string][] {
  try {
    const list: (string | [string, string])[] = JSON.parse(hop.get(HEADERS) ?? "[]");
    const entries = list.flatMap((item): [string, string][] => {
      if (typeof item !== "string") return REPLACED.test(item[0]) ? [item] : [];
      const value = hop.get(item);
      return value === null ? [] : [[item, value]];
    });
    return [...new Headers(entries)];
  } catch {
    // No process of the application wrote it.
    return [];
  }
}

export function packReply(sent: Sent): string {
  return asciiJson(sent);
}

/** A failure's metadata joins the values of its headers and its trailers with a comma. */
export function unpackReplies(hop: Pick<Headers, "get">): Sent[] {
  const value = hop.get(REPLY);
  return value === null ? [] : JSON.parse(`[${value}]`);
}

function asciiJson(value: unknown): string {
  return JSON.stringify(value).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
