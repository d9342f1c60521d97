import type { Authenticator } from "./authenticator.ts";
import { AMBIENT } from "./credentials.ts";

/** Adds to the `WWW-Authenticate` of a 401, given the headers of its request. */
export type OfferSchemes = (response: Headers, request: Headers) => void;

/** Tenon's own challenges. One that a handler has written stays as it is. */
const OWN = /^Bearer( error="invalid_token")?$/;

/** Names the schemes of an application's authenticators after `Bearer`, if it has any. */
export function schemeOfferer(all: readonly Authenticator[]): OfferSchemes | undefined {
  // A challenge of Digest needs a nonce, which only the application could make.
  const named = all.filter(({ source, name }) => source === "scheme" && name !== "bearer" && name !== "digest");
  const schemes = new Map(named.map(({ name, options }) => [name, options.scheme!]));
  if (schemes.size === 0) return undefined;
  return (response, request) => {
    if (!OWN.test(response.get("www-authenticate") ?? "")) return;
    // A browser would answer a page's script or image with its own dialog for a password.
    const ofPage = (request.get("sec-fetch-dest") ?? "document") !== "document";
    for (const [name, scheme] of schemes) {
      if (ofPage && AMBIENT.test(name)) continue;
      response.append("www-authenticate", name === "basic" ? 'Basic realm="api", charset="UTF-8"' : scheme);
    }
  };
}
