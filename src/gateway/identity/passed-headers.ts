// How a call's own headers travel between two processes, in both directions.
import { REPEATED } from "../../mediator/features/headers/hop.ts";
import { refusalOf, type Sent } from "../../mediator/features/headers/reply.ts";
import type { HeaderEntries, Wire } from "../../mediator/features/headers/wire.ts";

/** How often a call has been passed on, which ends a circle of processes that each think the next one has the module. */
export const FORWARDS = "tenon-forwards";
/**
 * A JSON list of the call's headers: a name for one that is sent as it is, `[name, value]` for the others, and `[name]`
 * for one that had no room. No page can send a `Sec-` header, and so none can ask for its cookies in `REPLY`.
 */
export const HEADERS = "sec-tenon-headers";
/** Says that the call came from a page whose cookies name no caller. */
export const FOREIGN = "tenon-foreign";
/** A JSON list of what the callee has set. */
export const REPLY = "tenon-reply";

/** These would mean something else on the next hop, or be lost there, and any client may choose them. */
const LISTED = new RegExp(
  "^(origin|user-agent|accept|accept-(encoding|language)|(content|sec-fetch|if)-.*|range|traceparent|" +
    "idempotency-key|__proto__)$",
);
/** The hop has its own of these. A proxy may have checked them, so only a credential makes the list's values count. */
const CHECKED = /^(host|x-request-id|x-tenant|authorization)$/;
const CONTROL = /[^\t -~\x80-\uffff]/;

/** Deno accepts 128 headers, and Envoy 100. */
const MAX_UNLISTED = 64;
/** Deno accepts 64 KiB, and Envoy 60. */
const MAX_BYTES = 60 << 10;
/** For the URL, the protocol's own headers, and the names of those that are left out. */
const RESERVED_BYTES = 1024;
const OMITTED_BYTES = 256;

export interface PackOptions {
  /** What the callee accepts. */
  readonly maxBytes: number;
  /** Whether the hop's credential names the caller. Its token is then not checked, and so must not be a client's. */
  readonly identified: boolean;
  /** Whether something on the way would drop or change this header, which then goes in the list. */
  isAltered?(name: string, value: string): boolean;
}

/** The bytes that headers count for, as in HTTP/2. */
export function sizeOf(headers: Readonly<Record<string, string>>): number {
  let bytes = 0;
  for (const name in headers) bytes += bytesOf(name, headers[name]);
  return bytes;
}

function bytesOf(name: string, value: string): number {
  // An edge platform reads a header as UTF-8, and Deno as Latin-1.
  return name.length + (/[^\0-\xff]/.test(value) ? new TextEncoder().encode(value) : value).length + 32;
}

/** Adds a call's headers to those of the hop. If the callee would refuse them all, the largest are left out. */
export function packHeaders(wire: Wire, hop: Record<string, string>, options: PackOptions): void {
  const { maxBytes, identified, isAltered } = options;
  const entries = [...byName(wire.entries())];
  // Credentials are long, and are looked for under their own names.
  if (entries.length > MAX_UNLISTED) entries.sort((a, b) => b[1].length - a[1].length);
  let room = Math.min(maxBytes, MAX_BYTES) - RESERVED_BYTES - sizeOf(hop);
  let places = MAX_UNLISTED;
  const items = entries.map(([name, value]) => {
    const identifies = name === "authorization" || name === "x-tenant";
    const isFree = identifies ? !identified && !hop[name] : !CHECKED.test(name) && !LISTED.test(name);
    const adds = isFree && !CONTROL.test(value) && !isAltered?.(name, value) && places-- > 0;
    const text = adds || hop[name] === value ? `"${name}"` : asciiJson([name, value]);
    const bytes = text.length + 1 + (adds ? bytesOf(name, value) : 0);
    room -= bytes;
    return { name, value, adds, text, bytes };
  });

  const omitted = [...wire.omitted ?? []];
  if (room < 0) items.sort((a, b) => a.bytes - b.bytes);
  while (room < 0 && items.length > 0) {
    const { name, bytes } = items.pop()!;
    omitted.push(name);
    room += bytes;
  }
  const names = omitted.map((name) => asciiJson([name]));
  for (const { name, value, adds } of items) if (adds) hop[name] = value;
  hop[HEADERS] = `[${[...items.map(({ text }) => text), ...names.join().length > OMITTED_BYTES ? ['["*"]'] : names]}]`;
}

/**
 * The headers of a call that was passed on. Unless it is `vouched` for, a client may have written the list, which then
 * can neither hide nor replace a header that a proxy has set.
 */
export function unpackHeaders(
  hop: Pick<Headers, "get"> & HeaderEntries,
  vouched: boolean,
): { entries: HeaderEntries; omitted: string[] } {
  const sent = byName(hop);
  const entries = new Headers(vouched ? [] : [...sent].filter(([name]) => !LISTED.test(name)));
  const omitted: string[] = [];
  try {
    for (const item of JSON.parse(hop.get(HEADERS) ?? "[]") as (string | [string, string?])[]) {
      const [name, value] = typeof item === "string" ? [item, sent.get(item) ?? null] : item;
      if (value === null || (!vouched && CHECKED.test(name))) continue;
      if (value !== undefined && (vouched || LISTED.test(name))) entries.set(name, asBytes(value));
      else if (!entries.has(name)) omitted.push(name);
    }
  } catch {
    // No process of the application wrote it.
  }
  const apart = [...entries].flatMap(([name, value]) => value.split(REPEATED).map((one) => [name, one] as const));
  return { entries: apart, omitted };
}

function byName(entries: HeaderEntries): Map<string, string> {
  const joined = new Map<string, string>();
  for (const [name, value] of entries) joined.set(name, joined.has(name) ? joined.get(name) + REPEATED + value : value);
  return joined;
}

function asBytes(value: string): string {
  if (!/[^\0-\xff]/.test(value)) return value;
  return Array.from(new TextEncoder().encode(value), (byte) => String.fromCharCode(byte)).join("");
}

export function packReply(sent: Sent): string {
  return asciiJson(sent);
}

/** A failure's metadata joins the values of its headers and its trailers with a comma. */
export function unpackReplies(hop: Pick<Headers, "get">): Sent[] {
  const value = hop.get(REPLY);
  const allowed = (entries: Sent["headers"]): Sent["headers"] =>
    [...new Headers([...entries])].filter(([name]) => !refusalOf(name));
  try {
    return (value === null ? [] : JSON.parse(`[${value}]`) as Sent[]).map(({ headers, trailers, cookies }) => ({
      headers: allowed(headers),
      trailers: allowed(trailers),
      cookies: new Headers(cookies.map((line): [string, string] => ["set-cookie", line])).getSetCookie(),
    }));
  } catch {
    // No process of the application wrote it, which is no reason to lose the answer.
    return [];
  }
}

function asciiJson(value: unknown): string {
  return JSON.stringify(value).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
