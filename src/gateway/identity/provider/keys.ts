import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from "jose";
import type { Logger } from "../../../mediator/observe/log.ts";
import { fail, type Failed, FailureError } from "../../../mediator/values/result.ts";
import { discover, type Metadata } from "./discovery.ts";
import { fetchJson } from "./fetch-json.ts";

export const NO_KEYS: Failed = fail(
  "UNAVAILABLE",
  "IDENTITY_PROVIDER_UNAVAILABLE",
  "The identity provider's keys cannot be fetched",
);

const KEEP_MS = 600_000;
/** From the end of one fetch to the start of the next. */
const PAUSE_MS = 1000;
/** For the discovery and the keys together. */
const TIMEOUT_MS = 5000;

export interface KeysOptions {
  readonly issuer: string;
  /** Default: what the issuer's discovery document says. */
  readonly jwksUrl: string | undefined;
  readonly log: Logger;
}

/** What an identity provider publishes, fetched when it is old or lacks a key. A failed fetch throws a `FailureError`. */
export class ProviderKeys {
  readonly #options: KeysOptions;
  #metadata: Metadata | undefined;
  #rediscoverAt = 0;
  #keys: JWTVerifyGetKey | undefined;
  #keptUntil = 0;
  #pausedUntil = 0;
  #latest: Promise<void> | undefined;

  constructor(options: KeysOptions) {
    const { issuer, jwksUrl } = options;
    this.#options = options;
    this.#metadata = jwksUrl === undefined ? undefined : { issuers: [issuer], jwksUrl };
  }

  /** Runs the discovery, if there is one, ahead of the first token, which then has no pause to wait out. */
  async prepare(stopping: AbortSignal): Promise<void> {
    if (this.#metadata) return;
    await this.#refresh(stopping).catch(() => {});
    this.#pausedUntil = 0;
  }

  async issuers(): Promise<readonly string[]> {
    if (!this.#metadata) await this.#refresh();
    return this.#metadata!.issuers;
  }

  readonly find: JWTVerifyGetKey = async (header, token) => {
    if (Date.now() >= this.#keptUntil) await this.#refresh();
    try {
      return await this.#keys!(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      await this.#refresh();
      return await this.#keys!(header, token);
    }
  };

  /** While a fetch runs, and in the pause after it, every caller gets the outcome of that one. */
  #refresh(stopping?: AbortSignal): Promise<void> {
    if (performance.now() < this.#pausedUntil) return this.#latest!;
    this.#pausedUntil = Infinity;
    const timeout = AbortSignal.timeout(TIMEOUT_MS);
    return this.#latest = this.#fetch(stopping ? AbortSignal.any([timeout, stopping]) : timeout).catch((error) => {
      // The keys may have moved.
      this.#rediscoverAt = 0;
      if (!stopping?.aborted) {
        this.#options.log.warn("Fetching the identity provider's keys failed", { cause: error.message });
      }
      throw new FailureError(NO_KEYS);
    }).finally(() => this.#pausedUntil = performance.now() + PAUSE_MS);
  }

  async #fetch(signal: AbortSignal): Promise<void> {
    if (this.#options.jwksUrl === undefined && Date.now() >= this.#rediscoverAt) {
      this.#metadata = await discover(this.#options.issuer, signal);
      this.#rediscoverAt = Date.now() + KEEP_MS;
    }
    // The library checks the shape.
    this.#keys = createLocalJWKSet(await fetchJson(this.#metadata!.jwksUrl, signal) as JSONWebKeySet);
    this.#keptUntil = Date.now() + KEEP_MS;
  }
}
