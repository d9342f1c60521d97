import { isOfTheHop } from "../../mediator/features/headers/hop.ts";
import type { Reply, Sent } from "../../mediator/features/headers/reply.ts";
import type { HeaderEntries, Wire } from "../../mediator/features/headers/wire.ts";
import type { Failed } from "../../mediator/values/result.ts";
import { FOREIGN, HEADERS, unpackHeaders } from "./passed-headers.ts";

/** What every transport knows of a request before it reads the body. */
export interface Arrival {
  readonly headers: Pick<Headers, "get"> & HeaderEntries;
  readonly requestId: string;
  /** The address at the other end of the connection. */
  readonly peer: string | undefined;
  /** Whether a browser sent it for a page whose origin is not listed by name. It then has and gets no cookies. */
  foreign?: boolean;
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

interface Received {
  readonly entries: HeaderEntries;
  readonly omitted?: readonly string[];
}

/** The headers of one request, and those that its operations set. */
export class ClientWire implements Wire {
  authenticated = false;
  refused: Failed | undefined;
  /** How many operations the request has called. */
  calls = 0;
  /** Whether the transport sends what is set with a stream's items, so that the response must not take it. */
  streaming = false;
  readonly #arrival: Arrival;
  #replies: Reply[] | undefined;
  #ofStream: Reply | undefined;
  #begun = false;
  #expectsMore = false;
  #passed: { readonly vouched: boolean } | undefined;
  #received: Received | undefined;

  constructor(arrival: Arrival) {
    this.#arrival = arrival;
  }

  get #hasCookies(): boolean {
    return !this.#arrival.foreign || this.#arrival.anySite === true;
  }

  get foreign(): boolean {
    return isForeign(this.#arrival);
  }

  /** Notes that the request says it is from another process. `vouched` is whether its credential shows that. */
  passedOn(vouched: boolean): void {
    if (vouched || this.#arrival.headers.get(HEADERS) !== null) this.#passed = { vouched };
  }

  get isPassedOn(): boolean {
    return this.#passed !== undefined;
  }

  entries(): HeaderEntries {
    return this.#read().entries;
  }

  get omitted(): readonly string[] | undefined {
    return this.#read().omitted;
  }

  #read(): Received {
    if (this.#received) return this.#received;
    const { headers } = this.#arrival;
    const all: Received = this.#passed ? unpackHeaders(headers, this.#passed.vouched) : { entries: headers };
    const cookies = this.#hasCookies;
    const entries = [...all.entries].filter(([name]) => !isOfTheHop(name) && (cookies || name !== "cookie"));
    return this.#received = { entries, omitted: all.omitted };
  }

  keep(reply: Reply, ofStream: boolean): void {
    if (ofStream) this.#ofStream = reply;
    // Each event of a subscription may call more operations, for as long as it lasts.
    else if (this.#begun && !this.#expectsMore) return;
    (this.#replies ??= []).push(reply);
  }

  /** Notes that more operations will add to the response once it has begun, so that none may let it be cached. */
  expectMore(): void {
    this.#expectsMore = true;
    this.calls += 2;
  }

  /** What has been set since the response began. */
  takeLate(): Sent | undefined {
    return this.#begun ? this.take(true) : undefined;
  }

  /** Whether an operation has so much as looked at its response's headers. */
  get replied(): boolean {
    return this.#replies !== undefined;
  }

  /** Whether a stream that has done so has failed. */
  get failed(): boolean {
    return this.#ofStream?.call.failed === true;
  }

  /** What has been set and not yet sent. Two operations that set the same thing send it once. */
  take(atEnd: boolean): Sent | undefined {
    this.#begun = true;
    const all = this.#replies?.flatMap((reply) => reply.take(atEnd) ?? []);
    if (!all?.length) return undefined;
    const merged = (part: "headers" | "trailers"): [string, string][] => {
      const entries = new Map(all.flatMap((sent) => sent[part]).map((entry) => [entry.join(":"), entry]));
      // One operation can forbid that the response is kept, but cannot allow it for the others.
      return [...entries.values()].filter(([name, value]) =>
        this.calls <= 1 || name !== "cache-control" || /no-store/i.test(value)
      );
    };
    const lines = this.#hasCookies ? all.flatMap(({ cookies }) => cookies) : [];
    const cookies = lines.filter((line, index) => lines.lastIndexOf(line) === index);
    return { headers: merged("headers"), trailers: merged("trailers"), cookies };
  }
}
