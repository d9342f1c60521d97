import { fetchJson, isTrustedUrl } from "./fetch-json.ts";

const WELL_KNOWN = "/.well-known/openid-configuration";

export interface Metadata {
  /** What its tokens have in `iss`. */
  readonly issuers: readonly string[];
  readonly jwksUrl: string;
}

export function isDiscoverable(issuer: string): boolean {
  if (!isTrustedUrl(issuer) || /[?#]/.test(issuer) || issuer.includes(WELL_KNOWN)) return false;
  const { username, password } = new URL(issuer);
  return !username && !password;
}

/** Asks a provider about itself, as OpenID Connect Discovery says. */
export async function discover(configured: string, signal: AbortSignal): Promise<Metadata> {
  const url = documentOf(configured)!;
  const document: Record<string, unknown> = Object(await fetchJson(url, signal));
  const { issuer, jwks_uri: jwksUrl, access_token_issuer: accessTokenIssuer } = document;
  if (typeof issuer !== "string" || typeof jwksUrl !== "string") {
    throw new Error(`${url} names no issuer or no jwks_uri. Check OIDC_ISSUER, or set OIDC_JWKS_URL`);
  }
  if (documentOf(issuer) !== url) {
    throw new Error(
      `${url} is of the issuer ${shown(issuer)}. Set OIDC_ISSUER to the iss of the provider's tokens, ` +
        "and OIDC_JWKS_URL too if the provider cannot be reached there",
    );
  }
  // A provider elsewhere has no business with the ports of this machine.
  if (!isTrustedUrl(jwksUrl) || url.startsWith("https:") && new URL(jwksUrl).protocol !== "https:") {
    throw new Error(`${url} has its keys at ${shown(jwksUrl)}, which is no https URL. Set OIDC_JWKS_URL`);
  }
  // AD FS gives its access tokens another issuer than its ID tokens.
  return { issuers: typeof accessTokenIssuer === "string" ? [issuer, accessTokenIssuer] : [issuer], jwksUrl };
}

/** Issuers that differ by a final "/", or in the letter case of the host, have the same document. */
function documentOf(issuer: string): string | undefined {
  return URL.parse(issuer.replace(/\/$/, "") + WELL_KNOWN)?.href;
}

function shown(text: string): string {
  return JSON.stringify(text.slice(0, 200));
}
