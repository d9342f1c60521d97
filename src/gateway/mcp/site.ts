// Under which names clients reach this server.
import { fail, type Failed } from "../../mediator/values/result.ts";
import { isLoopback, isProxy, type Network } from "../identity/client-address.ts";

export interface Site {
  /** Without a final slash. */
  readonly publicUrl: string | undefined;
  readonly proxies: readonly Network[];
  /** The other origins whose pages may call, or `*`. */
  readonly origins: readonly string[];
  readonly development: boolean;
  readonly listensOn: string;
}

const FOREIGN_HOST = fail(
  "PERMISSION_DENIED",
  "HOST_NOT_ALLOWED",
  "In development, MCP is served at localhost only. For a proxy or a tunnel, set TENON_PUBLIC_URL.",
);
const FOREIGN_PAGE = fail(
  "PERMISSION_DENIED",
  "ORIGIN_NOT_ALLOWED",
  "This site may not call the API. Add it to TENON_CORS_ORIGINS.",
);

/**
 * Stops DNS rebinding. A site can point its own name at this server, and its pages then pass for the server's own. So
 * where the server's names are known, others are refused.
 */
export function checkSite(request: Request, peer: string | undefined, site: Site): Failed | undefined {
  const { publicUrl, development, origins } = site;
  if (!development && publicUrl === undefined) return undefined;
  const isOwn = (url: string): boolean => {
    const name = URL.parse(url)?.hostname ?? "";
    if (publicUrl !== undefined && name === new URL(publicUrl).hostname) return true;
    return development && (isLoopback(name) || name.endsWith(".localhost"));
  };
  const origin = request.headers.get("origin");
  if (origin !== null && !origins.includes(origin) && !origins.includes("*") && !isOwn(origin)) return FOREIGN_PAGE;
  const isLocal = development && isLoopback(site.listensOn.toLowerCase());
  // A page on this machine may have the address of a proxy, but it cannot leave out its origin.
  return isLocal && !isOwn(request.url) && !(origin === null && isProxy(peer, site.proxies)) ? FOREIGN_HOST : undefined;
}

/** The address at which a request's client sees the root of this server, without a final slash. */
export function publicUrlOf({ url, headers }: Request, peer: string | undefined, site: Site): string {
  if (site.publicUrl !== undefined) return site.publicUrl;
  const { protocol, host, origin } = new URL(url);
  if (!isProxy(peer, site.proxies)) return origin;
  const first = (name: string): string | undefined => headers.get(name)?.split(",")[0].trim();
  const scheme = first("x-forwarded-proto")?.toLowerCase() === "https" ? "https:" : protocol;
  return URL.parse(`${scheme}//${first("x-forwarded-host") || host}`)?.origin ?? origin;
}
