// An answer that is cached or replayed must not depend on a header that is not in its key. So the headers that are read
// on the way to such an answer are noted, and their values become a part of the key.
import type { Dispatch, Invocation } from "../../dispatch/invocation.ts";
import { boundaryOf } from "../../values/bytes.ts";
import { cookieIn } from "./cookies.ts";

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** Whether the answer can depend on what is read here. */
    readonly noting?: boolean;
  }
  interface Dispatch {
    headers?: Headers;
    /** The names of headers, `cookie NAME` for one cookie, and `ALL`. */
    reads?: Set<string>;
  }
}

/** No header has such a name. */
const ALL = "(all)";
/** These differ between the copies of one request. */
const OF_ONE_ATTEMPT = /^(x-request-id|traceparent|tracestate|baggage|sentry-trace|x-amzn-trace-id|cf-ray|date)$/;

/** The same call, noting what it reads if its answer may be kept. */
export function noting(invocation: Invocation): Invocation {
  const { endpoint, origin } = invocation.dispatch;
  return endpoint.spec.cache || origin.idempotencyKey !== undefined ? invocation.derive({ noting: true }) : invocation;
}

/** The request's headers, for an application's code. */
export function requestHeaders({ dispatch, frame }: Invocation): Headers {
  return frame.noting ? new NotedHeaders(dispatch) : headersOf(dispatch);
}

export function requestCookie({ dispatch, frame }: Invocation, name: string): string | undefined {
  if (frame.noting) note(dispatch, `cookie ${name}`);
  return valueOf(dispatch, `cookie ${name}`) as string | undefined;
}

export function readsOf({ dispatch }: Invocation): string[] {
  return [...dispatch.reads ?? []].sort();
}

/** What a key needs of this request, for an answer that depends on `reads`. */
export function valuesOf({ dispatch }: Invocation, reads: readonly string[]): unknown {
  return reads.map((read) => [read, valueOf(dispatch, read)]);
}

function valueOf(dispatch: Dispatch, read: string): unknown {
  const headers = withoutBoundary(headersOf(dispatch));
  if (read === ALL) return [...headers].filter(([name]) => !OF_ONE_ATTEMPT.test(name));
  return read.startsWith("cookie ") ? cookieIn(headers.get("cookie"), read.slice("cookie ".length)) : headers.get(read);
}

/** A form gets a new boundary each time that it is sent, and with that another length. */
function withoutBoundary(headers: Headers): Headers {
  const type = headers.get("content-type");
  if (!boundaryOf(type)) return headers;
  const copy = new Headers(headers);
  copy.set("content-type", type!.split(";")[0]);
  copy.delete("content-length");
  return copy;
}

/** The request's headers, for Tenon's own use. */
export function headersOf(dispatch: Dispatch): Headers {
  return dispatch.headers ??= new Headers([...dispatch.origin.wire?.entries() ?? []] as [string, string][]);
}

function note(dispatch: Dispatch, read: string): void {
  (dispatch.reads ??= new Set()).add(read);
}

class NotedHeaders extends Headers {
  readonly #dispatch: Dispatch;

  constructor(dispatch: Dispatch) {
    super(headersOf(dispatch));
    this.#dispatch = dispatch;
  }

  override get(name: string): string | null {
    const value = super.get(name);
    note(this.#dispatch, name.toLowerCase());
    return value;
  }

  override has(name: string): boolean {
    return this.get(name) !== null;
  }

  static {
    for (const member of ["entries", "keys", "values", "forEach", Symbol.iterator] as const) {
      Object.defineProperty(this.prototype, member, {
        value(this: NotedHeaders, ...args: unknown[]): unknown {
          note(this.#dispatch, ALL);
          return Reflect.apply(Headers.prototype[member], this, args);
        },
      });
    }
  }
}
