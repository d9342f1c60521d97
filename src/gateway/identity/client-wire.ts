import { isOfTheHop } from "../../mediator/features/headers/hop.ts";
import type { Reply, Sent } from "../../mediator/features/headers/reply.ts";
import type { HeaderEntries, Wire } from "../../mediator/features/headers/wire.ts";
import type { Failed } from "../../mediator/values/result.ts";
import { FOREIGN, FORWARDS, unpackHeaders } from "./passed-headers.ts";

/** What every transport knows of a request before it reads the body. */
export interface Arrival {
  readonly headers: Pick<Headers, "get"> & HeaderEntries;
  readonly requestId: string;
  /** The address at the other end of the connection. */
  readonly peer: string | undefined;
  /** Whether a browser sent it for a page whose origin is not listed by name. It then has and gets no cookies. */
  readonly foreign?: boolean;
  /** Lets a foreign request read and set cookies. They still name no caller. */
  anySite?: boolean;
  /** Lets a request with a bad credential in as anonymous, since `Authorization` may be meant for the handler. */
  lenient?: boolean;
  /** Set by the intake, once it knows who is calling. */
  wire?: ClientWire;
}

/** Also where another process has passed the request on. */
export function isForeign({ foreign, headers }: Arrival): boolean {
  return foreign === true || headers.get(FOREIGN) !== null;
}

/** The headers of one request, and those that its operations set. */
export class ClientWire implements Wire {
  authenticated = false;
  refused: Failed | undefined;
  /** How many operations the request has called. */
  calls = 0;
  readonly #arrival: Arrival;
  #replies: Reply[] | undefined;
  #entries: HeaderEntries | undefined;

  constructor(arrival: Arrival) {
    this.#arrival = arrival;
  }

  get #hasCookies(): boolean {
    return !this.#arrival.foreign || this.#arrival.anySite === true;
  }

  get foreign(): boolean {
    return isForeign(this.#arrival);
  }

  entries(): HeaderEntries {
    const { headers } = this.#arrival;
    const cookies = this.#hasCookies;
    return this.#entries ??= (headers.get(FORWARDS) === null ? [...headers] : unpackHeaders(headers))
      .filter(([name]) => !isOfTheHop(name) && (cookies || name !== "cookie"));
  }

  keep(reply: Reply): void {
    (this.#replies ??= []).push(reply);
  }

  /** Whether an operation has so much as looked at its response's headers. */
  get replied(): boolean {
    return this.#replies !== undefined;
  }

  /** What has been set and not yet sent. Two operations that set the same thing send it once. */
  take(atEnd: boolean): Sent | undefined {
    const all = this.#replies?.flatMap((reply) => reply.take(atEnd) ?? []);
    if (!all?.length) return undefined;
    const merged = (part: "headers" | "trailers"): [string, string][] => [
      ...new Map(all.flatMap((sent) => sent[part]).map((entry) => [entry.join(":"), entry])).values(),
    ];
    return {
      // One operation cannot say how long another's answer may be kept, or by whom.
      headers: merged("headers").filter(([name]) => this.calls <= 1 || name !== "cache-control"),
      trailers: merged("trailers"),
      cookies: this.#hasCookies ? all.flatMap(({ cookies }) => cookies) : [],
    };
  }
}
