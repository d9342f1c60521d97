import { cors } from "@connectrpc/connect";
import type { HeaderList } from "../contracts/api-versions.ts";

const EXPOSED = [
  ...cors.exposedHeaders,
  "X-Request-Id",
  "Api-Supported-Versions",
  "Api-Deprecated-Versions",
  "Deprecation",
  "Sunset",
  "Link",
  "Retry-After",
  "WWW-Authenticate",
  "Grpc-Encoding",
].join(", ");

/**
 * Whether a browser sent this on behalf of another site's page. Such a request is served only if that site is on the
 * allow-list, which stops forged forms and WebSockets as well as what CORS would stop.
 */
export function isCrossOrigin(request: Pick<Request, "method" | "url"> & { headers: Pick<Headers, "get"> }): boolean {
  const { headers } = request;
  const site = headers.get("sec-fetch-site");
  if (site !== null) {
    const followsLink = request.method === "GET" && headers.get("sec-fetch-dest") === "document";
    return site !== "same-origin" && site !== "none" && !followsLink;
  }
  const origin = headers.get("origin");
  return origin !== null && URL.parse(origin)?.host !== URL.parse(request.url)?.host;
}

/** Whether a GET follows a link on another site. It passes `isCrossOrigin`, but a query needs no cookies for that. */
export function isLinked(headers: Pick<Headers, "get">): boolean {
  return headers.get("sec-fetch-dest") === "document" && /-site$/.test(headers.get("sec-fetch-site") ?? "");
}

/** Whether a request's origin is allowed by its name, and not only by `*`. Only such a page may use cookies. */
export function isListed(headers: Pick<Headers, "get">, allowed: readonly string[]): boolean {
  const origin = headers.get("origin");
  return origin !== null && origin !== "*" && allowed.includes(origin);
}

/** Lets an allowed page read all of a response's headers. */
export function expose(headers: Headers): void {
  if (!headers.has("access-control-allow-origin")) return;
  const names = [...headers.keys()].filter((name) => name !== "set-cookie" && !name.startsWith("access-control-"));
  headers.append("access-control-expose-headers", names.join(", "));
}

/** The CORS headers for a request, or `undefined` if its origin is not allowed. */
export function corsHeaders(
  request: Request,
  allowed: readonly string[],
  methods: readonly string[] = ["GET", "POST", "QUERY"],
): HeaderList | undefined {
  const origin = request.headers.get("origin");
  if (origin === null || !(allowed.includes(origin) || allowed.includes("*"))) return undefined;
  const headers: [string, string][] = [["access-control-allow-origin", origin], [
    "access-control-expose-headers",
    EXPOSED,
  ]];
  if (isListed(request.headers, allowed)) headers.push(["access-control-allow-credentials", "true"]);
  if (request.method !== "OPTIONS") return headers;
  return [
    ...headers,
    ["access-control-allow-methods", methods.join(", ")],
    ["access-control-allow-headers", request.headers.get("access-control-request-headers") ?? ""],
    ["access-control-max-age", "7200"],
    ["vary", "Access-Control-Request-Headers"],
  ];
}
