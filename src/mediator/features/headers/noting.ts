// An answer that is cached or replayed must not depend on a header that is not in its key. So the headers that are read
// on the way to such an answer are noted, and their values become a part of the key.
import type { Dispatch, Invocation } from "../../dispatch/invocation.ts";
import { fail, FailureError } from "../../values/result.ts";
import { cookieIn } from "./cookies.ts";

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** Whether the steps from here on make an answer that may be kept. */
    readonly noting?: boolean;
  }
  interface Dispatch {
    notes?: Notes;
    /** Whether the steps before a kept answer have a request's dependency, in which they can pass it anything. */
    shares?: boolean;
  }
}

/** A read is the name of a header, `cookie "NAME"` for one cookie, or this, which no header is named. */
const ALL = "(all)";
const COOKIE = "cookie ";

export const HEADERS_LEFT_OUT = fail(
  "RESOURCE_EXHAUSTED",
  "HEADERS_TOO_LARGE",
  "The headers are too large to be passed on to the module's process. Send less.",
);

/** What one call's code has done with its headers, `inside` the steps that make a kept answer, and `outside` them. */
class Notes {
  readonly headers: Headers;
  readonly omitted: readonly string[];
  readonly inside: Side = { reads: new Set() };
  readonly outside: Side = { reads: new Set() };

  constructor({ origin: { wire } }: Dispatch) {
    this.headers = new Headers([...wire?.entries() ?? []] as [string, string][]);
    this.omitted = wire?.omitted ?? [];
  }

  /** Whether the read needs a header that another process had to leave out. */
  misses(read: string): boolean {
    if (read === ALL) return this.omitted.length > 0;
    const name = read.startsWith(COOKIE) ? "cookie" : read;
    return this.omitted.includes(name) || (this.omitted.includes("*") && !this.headers.has(name));
  }

  note(side: Side, read: string): void {
    side.reads.add(read);
    if (this.misses(read)) throw new FailureError(HEADERS_LEFT_OUT);
  }
}

interface Side {
  readonly reads: Set<string>;
  headers?: Headers;
  setsCookie?: boolean;
}

function notesOf({ dispatch, frame }: Invocation): [Notes, Side] {
  const notes = dispatch.notes ??= new Notes(dispatch);
  return [notes, frame.noting ? notes.inside : notes.outside];
}

/** The same call, for code that runs before the cache and hands its result to the handler. */
export function noting(invocation: Invocation): Invocation {
  const { endpoint, origin } = invocation.dispatch;
  return endpoint.spec.cache || origin.idempotencyKey !== undefined ? invocation.derive({ noting: true }) : invocation;
}

/** To be called where the steps that make a kept answer begin. */
export function noteSharing({ dispatch }: Invocation): void {
  if (hasDependencies(dispatch)) dispatch.shares = true;
}

/** Calls within a module share the dependencies of the first. */
function hasDependencies({ outer, instances }: Dispatch): boolean {
  return outer ? hasDependencies(outer.dispatch) : instances !== undefined;
}

/** The request's headers, for an application's code. */
export function requestHeaders(invocation: Invocation): Headers {
  const [notes, side] = notesOf(invocation);
  return side.headers ??= new NotedHeaders(notes.headers, (read) => notes.note(side, read));
}

export function requestCookie(invocation: Invocation, name: string): string | undefined {
  const [notes, side] = notesOf(invocation);
  notes.note(side, COOKIE + JSON.stringify(String(name)));
  return cookieIn(notes.headers.get("cookie"), name);
}

export function noteCookie(invocation: Invocation): void {
  notesOf(invocation)[1].setsCookie = true;
}

/** The code whose reads can have reached the answer. */
function sidesOf({ notes, shares }: Dispatch): Side[] {
  return !notes ? [] : shares ? [notes.inside, notes.outside] : [notes.inside];
}

export function readsOf({ dispatch }: Invocation): string[] {
  return sidesOf(dispatch).flatMap(({ reads }) => [...reads]);
}

/** Whether the answer may tell what a cookie has been set to, or depend on the headers of the call that asked for it. */
export function isPersonal({ dispatch }: Invocation): boolean {
  if (sidesOf(dispatch).some(({ setsCookie }) => setsCookie)) return true;
  let { outer } = dispatch;
  while (outer && !outer.dispatch.notes) outer = outer.dispatch.outer;
  return outer !== undefined && hasDependencies(dispatch);
}

/** The request's headers, for Tenon's own use. */
export function headersOf(dispatch: Dispatch): Headers {
  return (dispatch.notes ??= new Notes(dispatch)).headers;
}

/** What a key needs of this request, or of `given` in its place, for an answer that depends on `reads`. */
export function valuesOf({ dispatch }: Invocation, reads: readonly string[], given?: Headers): unknown[] {
  return reads.map((read) => {
    const headers = given ?? headersOf(dispatch);
    if (dispatch.notes?.misses(read)) return [read];
    if (read === ALL) return [read, [...headers]];
    if (!read.startsWith(COOKIE)) return [read, headers.get(read)];
    return [read, cookieIn(headers.get("cookie"), JSON.parse(read.slice(COOKIE.length)))];
  });
}

class NotedHeaders extends Headers {
  readonly #note: (read: string) => void;

  constructor(headers: Headers, note: (read: string) => void) {
    super(headers);
    this.#note = note;
  }

  override get(name: string): string | null {
    const value = super.get(name);
    this.#note(String(name).toLowerCase());
    return value;
  }

  override has(name: string): boolean {
    return this.get(name) !== null;
  }

  static {
    for (const member of ["entries", "keys", "values", "forEach", Symbol.iterator] as const) {
      Object.defineProperty(this.prototype, member, {
        value(this: NotedHeaders, ...args: unknown[]): unknown {
          this.#note(ALL);
          return Reflect.apply(Headers.prototype[member], this, args);
        },
      });
    }
  }
}
