import type http2 from "node:http2";

/** The headers of an HTTP/2 stream, read as web headers are, without the cost of making those. */
export class Metadata {
  readonly #headers: http2.IncomingHttpHeaders;

  constructor(headers: http2.IncomingHttpHeaders) {
    this.#headers = headers;
  }

  get(name: string): string | null {
    const value = this.#headers[name] ?? (name === "host" ? this.#headers[":authority"] : undefined);
    return typeof value === "string" ? value : Array.isArray(value) ? value.join(", ") : null;
  }

  *[Symbol.iterator](): Iterator<[string, string]> {
    for (const key in this.#headers) {
      const name = key === ":authority" && !("host" in this.#headers) ? "host" : key;
      if (name[0] !== ":") yield [name, this.get(name)!];
    }
  }
}

export function toNodeHeaders(headers: Headers): http2.OutgoingHttpHeaders {
  return { ...Object.fromEntries(headers), ...headers.has("set-cookie") && { "set-cookie": headers.getSetCookie() } };
}
