import {
  decodeJwt,
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
} from "jose";
import { type Failed, FailureError, ok, type Result } from "../../../mediator/values/result.ts";
import { EXPIRED, INVALID } from "../token-failures.ts";
import type { Claims } from "../claims.ts";
import { type KeysOptions, NO_KEYS, ProviderKeys } from "./keys.ts";
import { ClaimError, type ClaimNames, firstClaim, readClaims } from "./named-claims.ts";

/** Reads the verified payload of an outside identity provider's token. */
export type ClaimsMapping = (payload: Readonly<Record<string, unknown>>) => Claims;

export interface ProviderOptions extends KeysOptions {
  readonly audiences: readonly string[];
  /** The first of them that a token has must name one of the audiences. */
  readonly audienceClaims: readonly string[];
  readonly claims: ClaimsMapping | ClaimNames;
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
  readonly #keys: ProviderKeys;

  constructor(options: ProviderOptions) {
    this.#options = options;
    this.#keys = new ProviderKeys(options);
  }

  /** Lets the log tell of a wrong or absent provider before a user does. It never rejects. */
  prepare(stopping: AbortSignal): Promise<void> {
    return this.#keys.prepare(stopping);
  }

  /**
   * Whether the token is of the kind that a provider issues, which the application's own never are. Its `iss` cannot
   * tell, since the provider may not have been discovered yet.
   */
  issued(token: string): boolean {
    try {
      return ALGORITHMS.includes(decodeProtectedHeader(token).alg!);
    } catch {
      return false;
    }
  }

  async verify(token: string): Promise<Result<ProviderToken>> {
    const { audiences, audienceClaims, log } = this.#options;
    let payload: JWTPayload;
    try {
      const unverified = decodeJwt(token);
      if (![firstClaim(unverified, audienceClaims)].flat().some((name) => audiences.includes(name as string))) {
        return this.#refuse(`Its ${audienceClaims.join(" or ")} does not name OIDC_AUDIENCE`);
      }
      const issuers = await this.#keys.issuers();
      if (!issuers.includes(unverified.iss!)) return this.#refuse(`Its iss is not ${issuers.join(" or ")}`);
      payload = await verifyWithSet(token, this.#keys.find, {
        algorithms: ALGORITHMS,
        requiredClaims: ["exp"],
        clockTolerance: CLOCK_AHEAD_SECONDS,
      });
    } catch (error) {
      if (error instanceof errors.JWTExpired) return EXPIRED;
      if (error instanceof FailureError) return error.failed;
      if (error instanceof errors.JOSEError && !(error instanceof errors.JWKSInvalid)) {
        return this.#refuse(error.message);
      }
      log.warn("A key of the identity provider cannot be used", { error });
      return NO_KEYS;
    }
    // The tolerance is for a token's start only.
    return payload.exp! * 1000 <= Date.now() ? EXPIRED : this.#read(payload);
  }

  #read(payload: JWTPayload): Result<ProviderToken> {
    const { claims, log } = this.#options;
    try {
      return ok({
        claims: typeof claims === "function" ? withLists(claims(payload)) : readClaims(payload, claims),
        payload,
      });
    } catch (error) {
      if (error instanceof ClaimError) return this.#refuse(error.message);
      log.warn("The mapping of claims failed", { error });
      return INVALID;
    }
  }

  /** The caller is told less. */
  #refuse(cause: string): Failed {
    this.#options.log.debug("A token was refused", { cause });
    return INVALID;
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

/** A mapping that hands on a claim as it is meets a string for the user who has one role. */
function withLists({ roles, permissions, ...rest }: Claims): Claims {
  const listed = (values: Claims["roles"]): Claims["roles"] => typeof values === "string" ? [values] : values;
  return { ...rest, roles: listed(roles), permissions: listed(permissions) };
}
