import { isOfTheHop } from "./hop.ts";

export type ResponseHeaders = Pick<Headers, "get" | "has" | "set" | "append" | "delete">;

/** A reply as plain data, which is how it is stored and sent between processes. */
export interface Sent {
  readonly headers: readonly [string, string][];
  readonly trailers: readonly [string, string][];
  /** The values of `Set-Cookie`. */
  readonly cookies: readonly string[];
}

/** Beyond this, proxies and clients refuse a response. */
const MAX_BYTES = 16 << 10;
const RESERVED = /^(content-(type|length|encoding)|accept-encoding|x-request-id|(access-control|trailer)-.*)$/;
const UNPRINTABLE = /[^ -~]+/g;

/** The headers, trailers and cookies that one call has set. */
export class Reply {
  readonly headers: Headers = new CheckedHeaders(this);
  readonly trailers: Headers = new CheckedHeaders(this);
  /** By what makes two cookies the same to a browser. */
  readonly #cookies = new Map<string, { line: string; deletes: boolean }>();

  constructor(readonly call: { readonly failed?: boolean }) {}

  setCookie(identity: string, line: string, deletes: boolean): void {
    this.requireRoom(line.length);
    this.#cookies.set(identity, { line, deletes });
  }

  requireRoom(bytes: number): void {
    const { headers = [], trailers = [], cookies = [] } = this.peek() ?? {};
    if ([...headers, ...trailers, ...cookies].flat().join("").length + bytes <= MAX_BYTES) return;
    throw new RangeError(`A response's headers, trailers and cookies have at most ${MAX_BYTES} bytes. Set less.`);
  }

  /** Adds what the rest of the pipeline has set, here or in another process, or what was stored with an answer. */
  add({ headers, trailers, cookies }: Sent): void {
    for (const [name, value] of headers) Headers.prototype.set.call(this.headers, name, value);
    for (const [name, value] of trailers) Headers.prototype.set.call(this.trailers, name, value);
    for (const line of cookies) this.#cookies.set(line, { line, deletes: line.includes("; Max-Age=0") });
  }

  /** A call that has failed sets no cookie, since what that stands for may have been undone. It can delete one. */
  peek(): Sent | undefined {
    const cookies = [...this.#cookies.values()].filter(({ deletes }) => deletes || !this.call.failed);
    const sent = { headers: [...this.headers], trailers: [...this.trailers], cookies: cookies.map(({ line }) => line) };
    return sent.headers.length + sent.trailers.length + cookies.length > 0 ? sent : undefined;
  }

  /** What has not been sent yet. Trailers wait for the end. */
  take(atEnd: boolean): Sent | undefined {
    const sent = this.peek();
    if (!sent) return undefined;
    for (const [name] of sent.headers) this.headers.delete(name);
    for (const [name] of atEnd ? sent.trailers : []) this.trailers.delete(name);
    this.#cookies.clear();
    return atEnd ? sent : { ...sent, trailers: [] };
  }
}

/** Percent-encodes all but printable ASCII, so that any text can be a value, on any protocol, and none ends its line. */
class CheckedHeaders extends Headers {
  readonly #reply: Reply;

  constructor(reply: Reply) {
    super();
    this.#reply = reply;
  }

  override set(name: string, value: string): void {
    super.set(name, this.#checked(name, value));
  }

  override append(name: string, value: string): void {
    super.append(name, this.#checked(name, value));
  }

  #checked(name: string, value: string): string {
    const lower = String(name).toLowerCase();
    if (lower === "set-cookie") throw new TypeError("Set a cookie with cookies.set(name, value), and not as a header.");
    if (RESERVED.test(lower) || isOfTheHop(lower)) {
      throw new TypeError(`The header ${JSON.stringify(name)} belongs to the protocol. Choose another name.`);
    }
    const text = String(value).toWellFormed().replace(UNPRINTABLE, encodeURIComponent);
    this.#reply.requireRoom(lower.length + text.length);
    return text;
  }
}
