import { type ClaimsMapping, IdentityProvider } from "../../gateway/identity/provider/provider.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { HostSettings } from "../settings/settings.ts";

/** The outside provider that the settings name, if any. */
export function identityProviderOf(
  settings: HostSettings,
  claims: ClaimsMapping | undefined,
  log: Logger,
): IdentityProvider | undefined {
  const { OIDC_ISSUER: issuer, OIDC_AUDIENCE: audience, OIDC_JWKS_URL: jwksUrl } = settings;
  if (!issuer || !audience) return undefined;
  return new IdentityProvider({
    issuer,
    jwksUrl,
    // The whole text too, since one audience may hold a comma.
    audiences: [audience, ...audience.split(",").map((part) => part.trim()).filter(Boolean)],
    audienceClaims: settings.OIDC_AUDIENCE_CLAIM,
    claims: claims ?? {
      id: settings.OIDC_USER_CLAIM,
      roles: settings.OIDC_ROLES_CLAIM,
      permissions: settings.OIDC_PERMISSIONS_CLAIM,
      tenant: settings.OIDC_TENANT_CLAIM,
    },
    log,
  });
}
