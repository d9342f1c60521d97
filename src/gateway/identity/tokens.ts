import { type Dependency, dependency, type ReplaceableBy } from "../../mediator/declare/dependency.ts";
import { refuseUnknown } from "../../mediator/declare/options.ts";
import type { Caller } from "../../mediator/dispatch/caller.ts";
import { ok, type Result } from "../../mediator/values/result.ts";
import type { Claims } from "./claims.ts";
import { OTHER_TENANT } from "./identity.ts";
import type { IssueOptions, TokenService } from "./token-service.ts";

export interface TenantTokens {
  issue(caller: Omit<Claims, "tenant">, options?: IssueOptions): Promise<string>;
  // For `users.map(tokens.issue)`, which also passes an index.
  issue(caller: Omit<Claims, "tenant">): Promise<string>;
  /** Checks a token as a bearer token is checked, or one that was issued for `purpose`. */
  verify(token: string, options?: Pick<IssueOptions, "purpose">): Promise<Result<Caller & { readonly tenant: string }>>;
}

export const Signer: Dependency<TokenService> = dependency("Signer", {
  create() {
    throw new Error("The host provides the token service.");
  },
});

/** One signature for `issue`, so that a replacement's parameters are inferred. */
interface TokensReplacement extends Partial<Pick<TenantTokens, "verify">> {
  issue(caller: Omit<Claims, "tenant">, options?: IssueOptions): Promise<string>;
}

/** Issues and verifies tokens of the current call's tenant. */
export const Tokens: Dependency<TenantTokens> & ReplaceableBy<TokensReplacement> = dependency("Tokens", {
  scope: "request",
  create: ({ use, tenant }) => tokensOf(use(Signer), tenant, (other) => other === tenant),
});

/** It issues tokens for `tenant`, and verifies those of the tenants that it `accepts`. */
export function tokensOf(service: TokenService, tenant: string, accepts: (tenant: string) => boolean): TenantTokens {
  return {
    // Only these three, so that a whole row of users can be given.
    issue: ({ id, roles, permissions }: Claims, options?: IssueOptions) =>
      service.issue({ id, roles, permissions, tenant }, options),
    async verify(token, options = {}) {
      refuseUnknown("verify()", options, { purpose: true });
      // A handler may hold the connection that a fresh list of revocations would wait for.
      const verified = await service.verify(token.trim(), options.purpose, false);
      if (!verified.ok) return verified;
      const { caller, tenant: own } = verified.value;
      return accepts(own) ? ok({ ...caller, tenant: own }) : OTHER_TENANT;
    },
  };
}
