import { credentialFinder } from "../../gateway/identity/authenticators/credentials.ts";
import type { Tool } from "../../gateway/mcp/tools.ts";
import type { McpOptions } from "../../gateway/mcp/transport.ts";
import type { Application } from "../application.ts";
import type { Plan } from "./plan.ts";
import { withheldBy } from "./withheld.ts";

export function mcpOptionsOf(tools: readonly Tool[], application: Application, plan: Plan): McpOptions {
  const { settings, development } = plan;
  const { OIDC_ISSUER: issuer, OIDC_PERMISSIONS_CLAIM: claims = [] } = settings;
  const findCredentials = credentialFinder(application.authenticators ?? []);
  return {
    tools,
    schemas: {
      isWithheld: withheldBy(application),
      comments: application.comments ?? {},
      enforcesRules: () => application.validate === true,
    },
    site: {
      publicUrl: settings.TENON_PUBLIC_URL,
      proxies: settings.TENON_TRUSTED_PROXIES,
      origins: settings.TENON_CORS_ORIGINS,
      development,
      listensOn: settings.HOST,
    },
    provider: issuer ? { issuer, grantsByScope: claims.some((name) => /^(scope|scp)$/.test(name)) } : undefined,
    leavesCredential: (arrival) => !plan.authenticates && Boolean(findCredentials(arrival)?.length),
  };
}
