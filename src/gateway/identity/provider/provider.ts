import { decodeJwt, errors, type JWTPayload, jwtVerify, type JWTVerifyGetKey, type JWTVerifyOptions } from "jose";
import type { Logger } from "../../../mediator/observe/log.ts";
import { FailureError, ok, type Result } from "../../../mediator/values/result.ts";
import { EXPIRED, INVALID } from "../token-failures.ts";
import type { Claims } from "../claims.ts";
import { NO_KEYS, providerKeys } from "./keys.ts";

/** Reads the verified payload of an outside identity provider's token. */
export type ClaimsMapping = (payload: Readonly<Record<string, unknown>>) => Claims;

export interface ProviderOptions {
  readonly issuer: string;
  readonly audience: string;
  readonly jwksUrl: string;
  readonly claims?: ClaimsMapping;
  readonly log: Logger;
}

export interface ProviderToken {
  /** As the token has them. Whoever makes a caller of them checks their types. */
  readonly claims: Claims;
  readonly payload: JWTPayload;
}

const ALGORITHMS = [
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
/** How far a provider's clock may be ahead of this one, without its fresh tokens being refused as not valid yet. */
const CLOCK_AHEAD_SECONDS = 30;

/** Verifies the tokens of an outside identity provider. */
export class IdentityProvider {
  readonly #options: ProviderOptions;
  readonly #keys: JWTVerifyGetKey;

  constructor(options: ProviderOptions) {
    this.#options = options;
    this.#keys = providerKeys(new URL(options.jwksUrl), options.log);
  }

  /** Whether the token says that it is this provider's. Nothing is verified. */
  issued(token: string): boolean {
    try {
      return decodeJwt(token).iss === this.#options.issuer;
    } catch {
      return false;
    }
  }

  async verify(token: string): Promise<Result<ProviderToken>> {
    const { issuer, audience, claims = standardClaims, log } = this.#options;
    let payload: JWTPayload | undefined;
    try {
      payload = await verifyWithSet(token, this.#keys, {
        issuer,
        audience,
        algorithms: ALGORITHMS,
        requiredClaims: ["exp"],
        clockTolerance: CLOCK_AHEAD_SECONDS,
      });
      // The tolerance is for a token's start only.
      return payload.exp! * 1000 <= Date.now() ? EXPIRED : ok({ claims: { ...claims(payload) }, payload });
    } catch (error) {
      if (error instanceof errors.JWTExpired) return EXPIRED;
      if (error instanceof FailureError && !payload) return error.failed;
      if (error instanceof errors.JOSEError && !(error instanceof errors.JWKSInvalid)) {
        log.debug("A token was refused", { cause: error.message });
        return INVALID;
      }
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
  return { id: sub, roles, permissions, tenant } as Claims;
}
