import { parseCookie, stringifySetCookie } from "cookie";
import { type OptionNames, refuseOther, refuseUnknown } from "../../declare/options.ts";
import { type Duration, toMilliseconds } from "../../time/duration.ts";
import type { Reply } from "./reply.ts";

export interface CookieOptions {
  /** Default: until the browser closes. */
  readonly maxAge?: Exclude<Duration, number>;
  /** Default: `"lax"`. A frontend on another site needs `"none"`. */
  readonly sameSite?: "strict" | "lax" | "none";
  /** Default: true, so that scripts cannot read it. */
  readonly httpOnly?: boolean;
  /** Default: true in production. */
  readonly secure?: boolean;
  /** Default: `"/"`. */
  readonly path?: string;
  /** Default: only the host that sets it. */
  readonly domain?: string;
}

export interface Cookies {
  /** The value that the client has sent. */
  get(name: string): string | undefined;
  /** The value may be any text. */
  set(name: string, value: string, options?: CookieOptions): void;
  /** Give the options that it was set with. */
  delete(name: string, options?: CookieOptions): void;
}

const OPTIONS: OptionNames<CookieOptions> = {
  maxAge: true,
  sameSite: true,
  httpOnly: true,
  secure: true,
  path: true,
  domain: true,
};
/** Browsers drop a larger one without a word. */
const MAX_BYTES = 4096;

export function cookieIn(header: string | null, name: string): string | undefined {
  return header === null ? undefined : parseCookie(header)[name];
}

/** Sets a cookie, or without a value deletes it. */
export function writeCookie(
  reply: Reply,
  { name, value, options = {} }: { name: string; value?: string; options?: CookieOptions },
  secureByDefault: boolean,
): void {
  const subject = `The cookie ${JSON.stringify(name)}`;
  refuseUnknown(subject, options, OPTIONS);
  refuseOther(subject, "sameSite", options.sameSite, ["strict", "lax", "none"]);
  const { maxAge, sameSite = "lax", httpOnly = true, path = "/", domain } = options;
  // Browsers take these only if they are secure, and count this machine as such.
  const secure = sameSite === "none" || /^__(host|secure)-/i.test(name) || (options.secure ?? secureByDefault);
  if (/^__host-/i.test(name) && (domain || path !== "/")) {
    throw new TypeError(`${subject} starts with __Host-, so browsers refuse a domain or a path. Leave them out.`);
  }
  // Elsewhere a cookie's age is in seconds, and here a duration is in milliseconds, so either guess would surprise.
  if (typeof maxAge === "number") {
    throw new TypeError(`The cookie "${name}" has maxAge: ${maxAge}. Add its unit, as in "${maxAge}s".`);
  }
  const seconds = value === undefined ? 0 : maxAge === undefined ? undefined : Math.ceil(toMilliseconds(maxAge) / 1000);
  const cookie = {
    name,
    value: value?.toWellFormed() ?? "",
    maxAge: seconds,
    sameSite,
    httpOnly,
    secure,
    path,
    domain,
  };
  const line = stringifySetCookie(cookie);
  if (line.indexOf(";") > MAX_BYTES) throw new RangeError(`${subject} has more than ${MAX_BYTES} bytes. Store less.`);
  reply.requireRoom(line.length);
  reply.setCookie(line);
}
