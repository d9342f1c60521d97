// RFC 9728, through which a client finds out where its user signs in.
import type { Access } from "../../mediator/features/access/rules.ts";
import { MCP_PATH, type Tool } from "./tools.ts";

const WELL_KNOWN = "/.well-known/oauth-protected-resource";
export const METADATA_PATHS: readonly string[] = [WELL_KNOWN + MCP_PATH, WELL_KNOWN];

export interface Provider {
  readonly issuer: string;
  /** Whether a token's scopes are its permissions, so that a client has to ask for them. */
  readonly grantsByScope: boolean;
}

export function metadataOf(publicUrl: string, { issuer, grantsByScope }: Provider, tools: readonly Tool[]): object {
  const scopes = new Set(grantsByScope ? tools.flatMap(({ endpoint }) => permissionsIn(endpoint.spec.access)) : []);
  return {
    resource: publicUrl + MCP_PATH,
    authorization_servers: [issuer],
    bearer_methods_supported: ["header"],
    ...scopes.size > 0 && { scopes_supported: [...scopes] },
  };
}

/** The `WWW-Authenticate` of a 401. `publicUrl` is given where there is metadata. */
export function challengeOf(reason: string, publicUrl: string | undefined): string {
  const parts = [
    reason !== "TOKEN_MISSING" && 'error="invalid_token"',
    // A host's name may hold a quotation mark, as far as URLs go.
    publicUrl && `resource_metadata="${publicUrl.replaceAll('"', "%22")}${METADATA_PATHS[0]}"`,
  ];
  return `Bearer ${parts.filter(Boolean).join(", ")}`.trimEnd();
}

function permissionsIn({ rules, description }: Access): string[] {
  return rules?.flatMap(permissionsIn) ?? /^permission\((\S+)\)$/.exec(description)?.slice(1) ?? [];
}
