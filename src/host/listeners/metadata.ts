import type http2 from "node:http2";
import { REPEATED } from "../../mediator/features/headers/hop.ts";

/** Node refuses to send these more than once. */
const SINGLE = new RegExp(
  "^((access-control|content|if)-.*|age|(proxy-)?authorization|date|dnt|etag|expires|from|host|last-modified|location|" +
    "max-forwards|range|referer|retry-after|tk|upgrade-insecure-requests|user-agent|x-content-type-options)$",
);

/** The headers of an HTTP/2 stream, read as web headers are, without the cost of making those. */
export class Metadata {
  readonly #headers: http2.IncomingHttpHeaders;
  readonly #raw: readonly string[];

  /** With `raw`, Node's list of names and values, a repeated header is listed once for each value. */
  constructor(headers: http2.IncomingHttpHeaders, raw: readonly string[] = []) {
    this.#headers = headers;
    this.#raw = raw;
  }

  get(name: string): string | null {
    const value = this.#headers[name] ?? (name === "host" ? this.#headers[":authority"] : undefined);
    return typeof value === "string" ? value : Array.isArray(value) ? value.join(", ") : null;
  }

  *[Symbol.iterator](): Iterator<[string, string]> {
    for (const key in this.#headers) {
      const name = key === ":authority" && !("host" in this.#headers) ? "host" : key;
      if (name[0] !== ":") { for (const value of this.#valuesOf(name)) yield [name, value]; }
    }
  }

  #valuesOf(name: string): readonly string[] {
    const given = this.#headers[name];
    if (Array.isArray(given)) return given;
    const joined = this.get(name)!;
    if (!joined.includes(", ")) return [joined];
    const values = this.#raw.filter((_value, index) => index % 2 === 1 && this.#raw[index - 1] === name);
    return values.join(", ") === joined ? values : [joined];
  }
}

export function toNodeHeaders(headers: Headers): http2.OutgoingHttpHeaders {
  const cookies = headers.has("set-cookie") && { "set-cookie": headers.getSetCookie() };
  return withValuesApart({ ...Object.fromEntries(headers), ...cookies });
}

/** Gives each value of a repeated header a field of its own. Most gRPC libraries cannot decode joined `-bin` values. */
export function withValuesApart(headers: http2.OutgoingHttpHeaders): http2.OutgoingHttpHeaders {
  for (const name in headers) {
    const value = headers[name];
    if (typeof value !== "string" || !value.includes(",") || SINGLE.test(name)) continue;
    if (name.endsWith("-bin")) headers[name] = value.split(/\s*,\s*/);
    else if (value.includes(REPEATED)) headers[name] = value.split(REPEATED);
  }
  return headers;
}
