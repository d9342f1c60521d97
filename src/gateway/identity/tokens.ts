import {
  decodeJwt,
  errors,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  SignJWT,
} from "jose";
import { LRUCache } from "lru-cache";
import { type Dependency, dependency } from "../../mediator/declare/dependency.ts";
import { type Caller, DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { fail, type Failed, FailureError, ok, type Result } from "../../mediator/values/result.ts";
import { NO_KEYS, providerKeys } from "./provider-keys.ts";
import { Secrets } from "./secrets.ts";

/** Who a token says that its bearer is. */
export interface Claims {
  readonly id: string;
  readonly roles?: readonly string[];
  readonly permissions?: readonly string[];
  readonly tenant?: string;
}

/** Reads the verified payload of an outside identity provider's token. */
export type ClaimsMapping = (payload: Readonly<Record<string, unknown>>) => Claims;

export interface TokenOptions {
  /** Without any, the application issues no tokens and accepts only its provider's. */
  readonly secrets: readonly string[] | undefined;
  readonly issuer: string;
  readonly audience: string;
  readonly ttlMs: number;
  readonly cacheBytes: number;
  readonly provider?: { readonly issuer: string; readonly audience: string; readonly jwksUrl: string };
  readonly claims?: ClaimsMapping;
  readonly log: Logger;
}

export interface Identity {
  readonly caller: Caller;
  readonly tenant: string;
}

const INVALID = fail("UNAUTHENTICATED", "TOKEN_INVALID", "The token is not valid. Sign in again.");
const EXPIRED = fail("UNAUTHENTICATED", "TOKEN_EXPIRED", "The token has expired. Sign in again.");
const BAD_CLAIMS = "The id and the tenant must be text, and the roles and the permissions lists of text";

const PROVIDER_ALGORITHMS = [
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
];
/** How long a verified token is trusted without another look, which bounds how long a withdrawn key lingers. */
const REMEMBER_MS = 60_000;
/** How far a provider's clock may be ahead of this one, without its fresh tokens being refused as not valid yet. */
const CLOCK_AHEAD_SECONDS = 30;

/** Issues the application's own tokens, and verifies them and those of an outside provider. */
export class TokenService {
  readonly #options: TokenOptions;
  readonly #secrets: Secrets | undefined;
  readonly #providerKeys: JWTVerifyGetKey | undefined;
  readonly #verified: LRUCache<string, { identity: Result<Identity>; until: number }>;

  constructor(options: TokenOptions) {
    const { secrets, provider } = options;
    this.#options = options;
    this.#verified = new LRUCache({ maxSize: options.cacheBytes, sizeCalculation: (_value, token) => token.length });
    this.#secrets = secrets && new Secrets(secrets);
    this.#providerKeys = provider && providerKeys(new URL(provider.jwksUrl), options.log);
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
    const { issuer, audience, provider, claims = standardClaims, log } = this.#options;
    // The caller is told less. The library's messages name a claim, and never quote the token.
    const refused = (cause: string): Failed => (log.debug("A token was refused", { cause }), INVALID);
    let payload: JWTPayload | undefined;
    try {
      // The unverified issuer only picks the keys. Each set has algorithms of its own, so neither can pose as the other.
      if (provider && decodeJwt(token).iss === provider.issuer) {
        payload = await verifyWithSet(token, this.#providerKeys!, {
          ...provider,
          algorithms: PROVIDER_ALGORITHMS,
          requiredClaims: ["exp"],
          clockTolerance: CLOCK_AHEAD_SECONDS,
        });
        // The tolerance is for a token's start only.
        return payload.exp! * 1000 <= Date.now()
          ? EXPIRED
          : toIdentity(claims(payload), payload) ?? refused(BAD_CLAIMS);
      }
      if (!this.#secrets) return refused("Its issuer is not OIDC_ISSUER");
      payload = await this.#secrets.verify(token, { issuer, audience });
      return toIdentity(standardClaims(payload), payload) ?? refused(BAD_CLAIMS);
    } catch (error) {
      if (error instanceof errors.JWTExpired) return EXPIRED;
      if (error instanceof FailureError && !payload) return error.failed;
      const aboutKeys = !(error instanceof errors.JOSEError) || error instanceof errors.JWKSInvalid;
      if (!aboutKeys || !provider) return refused((error as Error).message);
      log.warn(payload ? "The mapping of claims failed" : "A key of the identity provider cannot be used", { error });
      return payload ? INVALID : NO_KEYS;
    }
  }
}

/** A token without a key id may match several keys, as it does during a rotation. Each of them is tried. */
async function verifyWithSet(token: string, keys: JWTVerifyGetKey, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (refusal) {
        if (!(refusal instanceof errors.JWSSignatureVerificationFailed)) throw refusal;
      }
    }
    throw error;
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
