import { parseSetCookie } from "cookie";
import { isOfTheHop, printable } from "./hop.ts";

export type ResponseHeaders = Pick<Headers, "get" | "has" | "set" | "append" | "delete">;

/** A reply as plain data, which is how it is stored and sent between processes. */
export interface Sent {
  readonly headers: readonly [string, string][];
  readonly trailers: readonly [string, string][];
  /** The values of `Set-Cookie`. */
  readonly cookies: readonly string[];
  /** The names that add to what earlier steps have set. Others replace it. */
  readonly appended?: readonly string[];
}

/** With the protocol's own, these stay under what Node's client and Deno's HTTP/2 accept. */
const MAX_BYTES = 12 << 10;
const MAX_COUNT = 64;
const RESERVED = /^(content-(type|length|encoding)|accept-encoding|x-request-id|(access-control|trailer)-.*)$/;
/** What gRPC allows, which is less than HTTP does. */
const NAME = /^[a-z\d][\w.-]*$/;
const BASE64 = /^([a-z\d+/]{4})*([a-z\d+/]{2}(==)?|[a-z\d+/]{3}=?)?$/i;

/** The headers, trailers and cookies that one call has set. */
export class Reply {
  readonly headers: Headers = new CheckedHeaders(this);
  readonly trailers: Headers = new CheckedHeaders(this);
  /** The names that have been set or deleted, and not only appended to. */
  readonly replaced: Set<string> = new Set();
  /** By what makes two cookies the same to a browser. */
  readonly #cookies = new Map<string, { line: string; deletes: boolean }>();

  constructor(readonly call: { readonly failed?: boolean }) {}

  setCookie(line: string): void {
    const { name, domain, path, maxAge } = parseSetCookie(line);
    this.#cookies.set(`${name};${domain};${path}`, { line, deletes: maxAge === 0 });
  }

  /** The values of `Set-Cookie` so far. */
  get cookies(): string[] {
    return [...this.#cookies.values()].map(({ line }) => line);
  }

  /** Takes back the cookies that steps which have failed have set. Those that they have deleted stay so. */
  undoCookies(before: readonly string[] = []): void {
    const deletions = [...this.#cookies.values()].filter(({ deletes }) => deletes).map(({ line }) => line);
    this.#cookies.clear();
    for (const line of [...before, ...deletions]) this.setCookie(line);
  }

  /** Throws unless there is room for one more entry, of so many bytes. */
  requireRoom(bytes: number): void {
    const all = [...this.headers, ...this.trailers, ...this.cookies];
    if (all.length < MAX_COUNT && all.flat().join("").length + bytes <= MAX_BYTES) return;
    throw new RangeError(
      `A response has at most ${MAX_COUNT} headers, trailers and cookies, of ${MAX_BYTES} bytes together. Set less.`,
    );
  }

  /** Adds what the rest of the pipeline has set, here or in another process, or what was stored with an answer. */
  add(sent: Sent): void {
    for (const part of ["headers", "trailers"] as const) {
      for (const [name, value] of sent[part]) {
        Headers.prototype[sent.appended?.includes(name) ? "append" : "set"].call(this[part], name, value);
      }
    }
    for (const line of sent.cookies) this.setCookie(line);
  }

  /** A call that has failed sets no cookie, since what that stands for may have been undone. It can delete one. */
  peek(): Sent | undefined {
    const [headers, trailers] = [[...this.headers], [...this.trailers]];
    const cookies = [...this.#cookies.values()].filter(({ deletes }) => deletes || !this.call.failed);
    const names = [...headers, ...trailers].map(([name]) => name);
    if (names.length + cookies.length === 0) return undefined;
    const appended = names.filter((name) => !this.replaced.has(name));
    return { headers, trailers, cookies: cookies.map(({ line }) => line), ...appended.length > 0 && { appended } };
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

/** Why no response may have a header of this name, which is in lower case. */
export function refusalOf(name: string): string | undefined {
  if (name === "set-cookie") return "Set a cookie with cookies.set(name, value), and not as a header.";
  const subject = `The header ${JSON.stringify(name)}`;
  if (RESERVED.test(name) || isOfTheHop(name)) return `${subject} belongs to the protocol. Choose another name.`;
  return NAME.test(name) ? undefined : `${subject} cannot be sent. Use letters and digits, with "-", "_" or "." after.`;
}

/** Takes any text as a value, on any protocol. */
class CheckedHeaders extends Headers {
  readonly #reply: Reply;

  constructor(reply: Reply) {
    super();
    this.#reply = reply;
  }

  override set(name: string, value: string): void {
    const [lower, text] = checked(name, value);
    this.delete(lower);
    this.#reply.requireRoom(lower.length + text.length);
    super.set(lower, text);
  }

  override append(name: string, value: string): void {
    const [lower, text] = checked(name, value);
    this.#reply.requireRoom(lower.length + text.length);
    super.append(lower, text);
  }

  override delete(name: string): void {
    super.delete(name);
    this.#reply.replaced.add(name.toLowerCase());
  }
}

function checked(name: string, value: string): [name: string, value: string] {
  const lower = String(name).toLowerCase();
  const refusal = refusalOf(lower);
  if (refusal) throw new TypeError(refusal);
  // gRPC's clients decode these, and some fail the call if they cannot.
  if (lower.endsWith("-bin") && !BASE64.test(value)) {
    throw new TypeError(`The header "${lower}" holds bytes, since it ends in "-bin". Give it base64.`);
  }
  return [lower, printable(String(value))];
}
