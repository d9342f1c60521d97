import { SignJWT } from "jose";
import { LRUCache } from "lru-cache";
import type { Origin } from "../../mediator/dispatch/caller.ts";
import { deepFrozen } from "./identity.ts";
import { Secrets } from "./secrets.ts";

/** What one process vouches for to another. Without `tenant`, it vouches only for the client's address. */
export type Vouched = Partial<Pick<Origin, "module" | "caller" | "tenant" | "address" | "quiet">>;

const LIFETIME_SECONDS = 60;
/** Signing and verifying cost more than the rest of a call, so a credential is reused for this long. */
const REUSE_MS = 20_000;
/** Keeps a user's token from passing as a credential, even if both settings hold the same secret. */
const TYPE = "tenon-service+jwt";

/** Short-lived proof that a call comes from a process of this application. Each is good for one target module. */
export class ServiceCredentials {
  readonly #secrets: Secrets;
  readonly #signed: LRUCache<string, Promise<string>>;
  readonly #verified: LRUCache<string, { vouched: Vouched; until: number }>;

  constructor(secrets: readonly string[], cacheBytes: number) {
    this.#secrets = new Secrets(secrets);
    // A credential is about twice as long as what it vouches for.
    this.#signed = new LRUCache({
      maxSize: cacheBytes,
      sizeCalculation: (_, key) => 3 * key.length,
      ttl: REUSE_MS,
      ttlResolution: 0,
    });
    this.#verified = new LRUCache({ maxSize: cacheBytes, sizeCalculation: (_, key) => key.length });
  }

  sign(target: string, vouched: Vouched): Promise<string> {
    const key = JSON.stringify([target, vouched]);
    let credential = this.#signed.get(key);
    if (!credential) {
      const jwt = new SignJWT({ vouched }).setProtectedHeader({ alg: "HS256", typ: TYPE })
        .setAudience(target).setIssuedAt().setExpirationTime(`${LIFETIME_SECONDS}s`);
      this.#signed.set(key, credential = this.#secrets.signingKey.then((secret) => jwt.sign(secret)));
    }
    return credential;
  }

  async verify(target: string, credential: string): Promise<Vouched | undefined> {
    const key = `${target} ${credential}`;
    const known = this.#verified.get(key);
    if (known && Date.now() < known.until) return known.vouched;
    const payload = await this.#secrets.verify(credential, { audience: target, typ: TYPE }).catch(() => undefined);
    if (!payload?.vouched) return undefined;
    // Only a holder of the secret can have written it. It is frozen, since many calls share it.
    const vouched = deepFrozen(payload.vouched as Vouched);
    this.#verified.set(key, { vouched, until: payload.exp! * 1000 });
    return vouched;
  }
}
