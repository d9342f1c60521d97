import { isLoopback } from "../gateway/identity/client-address.ts";
import type { ConnectionInfo } from "../gateway/intake/router.ts";

const PROXY_HEADER = /^(forwarded|via|x-forwarded-.*|x-real-ip|(cf-connecting|true-client)-ip)$/;

/** Why a request may not use the console, which makes tokens for any role and so trusts only this machine's user. */
export function refusalOf(request: Request, info: ConnectionInfo | undefined, isPage: boolean): string | undefined {
  const { headers } = request;
  if (!isLoopback(info?.remoteAddr?.hostname ?? "")) return "The console answers only clients on this machine.";
  // A proxy or a tunnel on this machine is a loopback peer, whoever its own client is.
  if ([...headers.keys()].some((name) => PROXY_HEADER.test(name))) return "The console does not answer a proxy.";

  // A site can point its own name at 127.0.0.1, and is then of the same origin as far as the browser knows.
  const host = headers.get("host") ?? URL.parse(request.url)?.host ?? "";
  if (!isLoopback(host.toLowerCase().replace(/:\d+$/, ""))) return "Open the console at localhost or 127.0.0.1.";

  const origin = headers.get("origin");
  const site = headers.get("sec-fetch-site") ?? "none";
  // Following a link to the page does nothing but show it.
  const followsLink = isPage && request.method === "GET" && headers.get("sec-fetch-dest") === "document";
  const foreign =
    (origin !== null && origin !== `${request.url.startsWith("https:") ? "https" : "http"}://${host.toLowerCase()}`) ||
    (site !== "none" && site !== "same-origin" && !followsLink);
  return foreign ? "Another site may not use the console." : undefined;
}
