import { errors, type JWTPayload, SignJWT } from "jose";
import { LRUCache } from "lru-cache";
import { type Dependency, dependency } from "../../mediator/declare/dependency.ts";
import { type Caller, DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { type Failed, ok, type Result } from "../../mediator/values/result.ts";
import type { Claims } from "./claims.ts";
import type { IdentityProvider } from "./provider/provider.ts";
import { Secrets } from "./secrets.ts";
import { EXPIRED, INVALID } from "./token-failures.ts";

export interface TokenOptions {
  /** Without any, the application issues no tokens and accepts only its provider's. */
  readonly secrets: readonly string[] | undefined;
  readonly issuer: string;
  readonly audience: string;
  readonly ttlMs: number;
  readonly cacheBytes: number;
  readonly provider?: IdentityProvider;
  readonly log: Logger;
}

export interface Identity {
  readonly caller: Caller;
  readonly tenant: string;
}

const BAD_CLAIMS = "The id and the tenant must be text, and the roles and the permissions lists of text";

/** How long a verified token is trusted without another look, which bounds how long a withdrawn key lingers. */
const REMEMBER_MS = 60_000;

/** Issues the application's own tokens, and verifies them and those of an outside provider. */
export class TokenService {
  readonly #options: TokenOptions;
  readonly #secrets: Secrets | undefined;
  readonly #verified: LRUCache<string, { identity: Result<Identity>; until: number }>;

  constructor(options: TokenOptions) {
    const { secrets } = options;
    this.#options = options;
    this.#verified = new LRUCache({ maxSize: options.cacheBytes, sizeCalculation: (_value, token) => token.length });
    this.#secrets = secrets && new Secrets(secrets);
  }

  async issue({ id, roles = [], permissions, tenant }: Claims): Promise<string> {
    const { issuer, audience, ttlMs } = this.#options;
    if (!this.#secrets) throw new Error("Cannot issue a token without a secret. Set JWT_SECRET.");
    return await new SignJWT({ roles, permissions, tenant: tenant === DEFAULT_TENANT ? undefined : tenant })
      .setProtectedHeader({ alg: "HS256", typ: "JWT" })
      .setSubject(id).setIssuer(issuer).setAudience(audience).setIssuedAt()
      .setExpirationTime(Math.ceil((Date.now() + ttlMs) / 1000))
      .sign(await this.#secrets.signingKey);
  }

  verify(token: string): Result<Identity> | Promise<Result<Identity>> {
    const known = this.#verified.get(token);
    if (known && Date.now() < known.until) return known.identity;
    return this.#verify(token).then((identity) => {
      if (!identity.ok) return identity;
      this.#verified.set(token, {
        identity,
        until: Math.min(identity.value.caller.expiresAt!, Date.now() + REMEMBER_MS),
      });
      return identity;
    });
  }

  async #verify(token: string): Promise<Result<Identity>> {
    const { issuer, audience, provider, log } = this.#options;
    // The caller is told less. The library's messages name a claim, and never quote the token.
    const refused = (cause: string): Failed => (log.debug("A token was refused", { cause }), INVALID);
    // The unverified issuer only picks the keys. Each set has algorithms of its own, so neither can pose as the other.
    if (provider?.issued(token)) {
      const verified = await provider.verify(token);
      return verified.ok ? toIdentity(verified.value.claims, verified.value.payload) ?? refused(BAD_CLAIMS) : verified;
    }
    if (!this.#secrets) return refused("Its issuer is not OIDC_ISSUER");
    try {
      const payload = await this.#secrets.verify(token, { issuer, audience });
      return toIdentity(standardClaims(payload), payload) ?? refused(BAD_CLAIMS);
    } catch (error) {
      return error instanceof errors.JWTExpired ? EXPIRED : refused((error as Error).message);
    }
  }
}

function standardClaims({ sub, roles, permissions, tenant }: Readonly<Record<string, unknown>>): Claims {
  // `toIdentity` checks each of them.
  return { id: sub, roles, permissions, tenant } as Claims;
}

function toIdentity(claims: Claims, { exp }: JWTPayload): Result<Identity> | undefined {
  const { id, roles = [], permissions = [], tenant = DEFAULT_TENANT } = claims;
  // Handlers put these into messages and tables, which cannot hold a lone surrogate or a NUL.
  const isText = (value: unknown): boolean =>
    typeof value === "string" && value !== "" && value.isWellFormed() && !value.includes("\0");
  const areTexts = (values: unknown): boolean => Array.isArray(values) && values.every(isText);
  if (!isText(id) || !isText(tenant) || !areTexts(roles) || !areTexts(permissions)) return undefined;
  // Frozen, since every request with this token shares it.
  const caller = {
    id,
    roles: Object.freeze([...roles]),
    permissions: Object.freeze([...permissions]),
    expiresAt: exp! * 1000,
  };
  return ok({ caller: Object.freeze(caller), tenant: tenant.toLowerCase() });
}

export const Signer: Dependency<TokenService> = dependency("Signer", {
  create() {
    throw new Error("The host provides the token service.");
  },
});

/** Issues tokens for the tenant of the current call. */
export const Tokens: Dependency<{ issue(claims: Omit<Claims, "tenant">): Promise<string> }> = dependency("Tokens", {
  scope: "request",
  create: ({ use, tenant }) => ({
    issue: ({ id, roles, permissions }) => use(Signer).issue({ id, roles, permissions, tenant }),
  }),
});
