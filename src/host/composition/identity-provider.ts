import { type ClaimsMapping, IdentityProvider } from "../../gateway/identity/provider/provider.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Plan } from "./plan.ts";

/** The outside provider that the settings name, if any. */
export function identityProviderOf(
  settings: Plan["settings"],
  claims: ClaimsMapping | undefined,
  log: Logger,
): IdentityProvider | undefined {
  const { OIDC_ISSUER: issuer, OIDC_AUDIENCE: audience, OIDC_JWKS_URL: jwksUrl } = settings;
  return issuer && audience && jwksUrl ? new IdentityProvider({ issuer, audience, jwksUrl, claims, log }) : undefined;
}
