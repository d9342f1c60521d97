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
export function isCrossOrigin(request: Request): boolean {
  const { headers } = request;
  const site = headers.get("sec-fetch-site");
  if (site !== null) {
    const followsLink = request.method === "GET" && headers.get("sec-fetch-dest") === "document";
    return site !== "same-origin" && site !== "none" && !followsLink;
  }
  const origin = headers.get("origin");
  return origin !== null && URL.parse(origin)?.host !== new URL(request.url).host;
}

/** The CORS headers for a request, or `undefined` if its origin is not allowed. */
export function corsHeaders(request: Request, allowed: readonly string[]): HeaderList | undefined {
  const origin = request.headers.get("origin");
  if (origin === null || !(allowed.includes(origin) || allowed.includes("*"))) return undefined;
  const headers: [string, string][] = [["access-control-allow-origin", origin], [
    "access-control-expose-headers",
    EXPOSED,
  ]];
  if (request.method !== "OPTIONS") return headers;
  return [
    ...headers,
    ["access-control-allow-methods", "GET, POST, QUERY"],
    ["access-control-allow-headers", request.headers.get("access-control-request-headers") ?? ""],
    ["access-control-max-age", "7200"],
    ["vary", "Access-Control-Request-Headers"],
  ];
}
