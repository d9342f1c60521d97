import { isDiscoverable } from "../../gateway/identity/provider/discovery.ts";
import type { Variables } from "./environment.ts";
import type { HostSettings } from "./settings.ts";

const NEEDED = ["OIDC_ISSUER", "OIDC_AUDIENCE"];
const CALLER_CLAIMS = ["OIDC_USER_CLAIM", "OIDC_ROLES_CLAIM", "OIDC_PERMISSIONS_CLAIM", "OIDC_TENANT_CLAIM"];
const ALL = [...NEEDED, "OIDC_JWKS_URL", "OIDC_AUDIENCE_CLAIM", ...CALLER_CLAIMS];

/** What is wrong between the settings of an identity provider, and with a `claims` function beside them. */
export function* checkProvider(settings: HostSettings, variables: Variables, mapsClaims: boolean): Iterable<string> {
  const isSet = (name: string): boolean => Boolean(variables[name]?.trim());
  const given = ALL.filter(isSet);
  const missing = NEEDED.filter((name) => !isSet(name)).join(" and ");
  if (given.length > 0 && missing) {
    yield `An identity provider also needs ${missing}. Set what is missing, or unset ${given.join(" and ")}.`;
  }
  const { OIDC_ISSUER: issuer } = settings;
  if (issuer === settings.JWT_ISSUER) yield "OIDC_ISSUER equals JWT_ISSUER. Change one of them.";
  if (issuer && !isSet("OIDC_JWKS_URL") && !isDiscoverable(issuer)) {
    yield "OIDC_ISSUER must be an https URL, or an http URL on this machine, without a user, a query or " +
      "/.well-known/openid-configuration. For any other issuer, also set OIDC_JWKS_URL.";
  }
  for (const name of mapsClaims ? CALLER_CLAIMS.filter(isSet) : []) {
    yield `${name} has no effect, since the application has a claims function. Remove one of the two.`;
  }
}
