import { errors, type JWTPayload, SignJWT } from "jose";
import { LRUCache } from "lru-cache";
import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";
import { type CustomClaims, DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { type Duration, toMilliseconds } from "../../mediator/time/duration.ts";
import { type Awaitable, type Failed, ok, type Result } from "../../mediator/values/result.ts";
import type { Claims } from "./claims.ts";
import { type Authenticated, BAD_IDENTITY, type Identity, isText, toIdentity } from "./identity.ts";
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
  readonly revocations?: { check(session: string, fresh: boolean): Awaitable<Failed | undefined> };
  readonly log: Logger;
}

export interface IssueOptions {
  /** Default: `JWT_TTL`. */
  readonly ttl?: Duration;
  /** JSON values that the caller carries. Whoever holds the token can read them. */
  readonly claims?: Readonly<Partial<CustomClaims>>;
  /** What `revocations` names to end the token early. */
  readonly session?: string;
  /** Such as `"refresh"`. The token then signs nobody in, and only `verify` with the same purpose takes it. */
  readonly purpose?: string;
}

const ISSUE_OPTIONS: OptionNames<IssueOptions> = { ttl: true, claims: true, session: true, purpose: true };
const REGISTERED = ["iss", "sub", "aud", "exp", "nbf", "iat", "jti"];
export const OWN_CLAIMS: readonly string[] = [...REGISTERED, "sid", "roles", "permissions", "tenant"];
/** These differ in each token that OpenID Connect, Entra ID and Cognito issue, and would defeat a caller's cache. */
const OF_ONE_TOKEN = [...REGISTERED, "nonce", "at_hash", "c_hash", "s_hash", "aio", "rh", "uti", "xms_ftd", "event_id"];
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

  async issue({ id, roles = [], permissions, tenant }: Claims, options: IssueOptions = {}): Promise<string> {
    refuseUnknown("A token", options, ISSUE_OPTIONS);
    const { ttl, claims = {}, session, purpose } = options;
    if (!this.#secrets) throw new Error("Cannot issue a token without a secret. Set JWT_SECRET.");
    const taken = OWN_CLAIMS.find((name) => Object.hasOwn(claims, name));
    if (taken) throw new TypeError(`Tenon writes the claim "${taken}" itself. Give yours another name.`);
    for (const [name, value] of Object.entries({ session, purpose })) {
      if (value !== undefined && !isText(value)) {
        throw new TypeError(`A token's ${name} must be text that is not empty.`);
      }
    }
    const ttlMs = ttl === undefined ? this.#options.ttlMs : toMilliseconds(ttl);
    if (session !== undefined && purpose === undefined && ttlMs > this.#options.ttlMs) {
      throw new RangeError(
        "A session's end is remembered for JWT_TTL, so its token cannot last longer. Raise JWT_TTL.",
      );
    }
    const own = { roles, permissions, tenant: tenant === DEFAULT_TENANT ? undefined : tenant };
    // Two tokens of one second would be the same, where an application tells them apart to allow a single use.
    return await new SignJWT({ ...claims, ...own, sid: session, jti: (session ?? purpose) && crypto.randomUUID() })
      .setProtectedHeader({ alg: "HS256", typ: "JWT" })
      .setSubject(id).setIssuer(this.#options.issuer).setAudience(this.#audienceFor(purpose)).setIssuedAt()
      .setExpirationTime(Math.ceil((Date.now() + ttlMs) / 1000))
      .sign(await this.#secrets.signingKey);
  }

  /** Without `fresh`, it does not wait for news of revocations. */
  verify(token: string, purpose?: string, fresh = true): Result<Identity> | Promise<Result<Identity>> {
    const known = purpose === undefined ? this.#verified.get(token) : undefined;
    if (known && Date.now() < known.until) return this.unlessRevoked(known.identity, fresh);
    return this.#verify(token, purpose).then((identity) => {
      if (identity.ok && purpose === undefined) {
        const until = Math.min(identity.value.caller.expiresAt!, Date.now() + REMEMBER_MS);
        this.#verified.set(token, { identity, until });
      }
      return this.unlessRevoked(identity, fresh);
    });
  }

  unlessRevoked(identity: Result<Identity>, fresh = true): Result<Identity> | Promise<Result<Identity>> {
    const session = identity.ok ? identity.value.caller.session : undefined;
    const verdict = session === undefined ? undefined : this.#options.revocations?.check(session, fresh);
    if (verdict instanceof Promise) return verdict.then((failed) => failed ?? identity);
    return verdict as Failed | undefined ?? identity;
  }

  #audienceFor(purpose: string | undefined): string {
    return purpose === undefined ? this.#options.audience : `${this.#options.audience}#${purpose}`;
  }

  async #verify(token: string, purpose: string | undefined): Promise<Result<Identity>> {
    const { issuer, provider, log } = this.#options;
    // The caller is told less. The library's messages name a claim, and never quote the token.
    const refused = (cause: string): Failed => (log.debug("A token was refused", { cause }), INVALID);
    const accept = (who: Authenticated, payload: JWTPayload, omitted: readonly string[]): Result<Identity> => {
      const claims = Object.fromEntries(Object.entries(payload).filter(([name]) => !omitted.includes(name)));
      const identity = toIdentity({ ...who, claims, expiresAt: payload.exp! * 1000 });
      return identity ? ok(identity) : refused(BAD_IDENTITY);
    };
    // The unverified issuer only picks the keys. Each set has algorithms of its own, so neither can pose as the other.
    if (purpose === undefined && provider?.issued(token)) {
      const verified = await provider.verify(token);
      if (!verified.ok) return verified;
      return accept({ ...verified.value.claims, session: undefined }, verified.value.payload, OF_ONE_TOKEN);
    }
    if (!this.#secrets) return refused("Its issuer is not OIDC_ISSUER");
    try {
      const payload = await this.#secrets.verify(token, { issuer, audience: this.#audienceFor(purpose) });
      const { sub: id, roles, permissions, tenant, sid } = payload;
      // `toIdentity` checks each of them.
      const who = { id, roles, permissions, tenant, session: typeof sid === "string" && sid ? sid : undefined };
      return accept(who as Authenticated, payload, OWN_CLAIMS);
    } catch (error) {
      return error instanceof errors.JWTExpired ? EXPIRED : refused((error as Error).message);
    }
  }
}
