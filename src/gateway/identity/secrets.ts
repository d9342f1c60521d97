import { errors, type JWTPayload, jwtVerify, type JWTVerifyOptions } from "jose";

/** The secrets of one setting. The first signs and all of them verify, which lets them rotate without downtime. */
export class Secrets {
  readonly #keys: readonly Promise<CryptoKey>[];

  constructor(secrets: readonly string[]) {
    const algorithm = { name: "HMAC", hash: "SHA-256" };
    this.#keys = secrets.map((secret) =>
      crypto.subtle.importKey("raw", new TextEncoder().encode(secret), algorithm, false, ["sign", "verify"])
    );
  }

  get signingKey(): Promise<CryptoKey> {
    return this.#keys[0];
  }

  /** @throws what `jose` throws */
  async verify(token: string, options: JWTVerifyOptions): Promise<JWTPayload> {
    for (let index = 0;; index++) {
      try {
        return (await jwtVerify(token, await this.#keys[index], {
          ...options,
          algorithms: ["HS256"],
          requiredClaims: ["exp"],
        })).payload;
      } catch (error) {
        if (!(error instanceof errors.JWSSignatureVerificationFailed) || index === this.#keys.length - 1) throw error;
      }
    }
  }
}
