import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from "jose";
import type { Logger } from "../../../mediator/observe/log.ts";
import { fail, type Failed, FailureError } from "../../../mediator/values/result.ts";

export const NO_KEYS: Failed = fail(
  "UNAVAILABLE",
  "IDENTITY_PROVIDER_UNAVAILABLE",
  "The identity provider's keys cannot be fetched",
);

const KEEP_MS = 600_000;
/** From the end of one fetch to the start of the next. */
const PAUSE_MS = 1000;

/**
 * Finds a token's key among those that an identity provider publishes. It fetches them when they are old or lack the
 * key, and throws a `FailureError` if that fails.
 */
export function providerKeys(url: URL, log: Logger): JWTVerifyGetKey {
  // The library pauses only after a fetch that succeeded, so it is never left to decide on one.
  const keys = createRemoteJWKSet(url, { cooldownDuration: Infinity, cacheMaxAge: Infinity });
  let keptUntil = 0;
  let pausedUntil = 0;
  let latest: Promise<void>;

  /** While a fetch runs, and in the pause after it, every caller gets the outcome of that one. */
  const refresh = (): Promise<void> => {
    if (performance.now() < pausedUntil) return latest;
    pausedUntil = Infinity;
    return latest = keys.reload().then(() => void (keptUntil = Date.now() + KEEP_MS), (error) => {
      log.warn("Fetching the identity provider's keys failed", { error });
      throw new FailureError(NO_KEYS);
    }).finally(() => pausedUntil = performance.now() + PAUSE_MS);
  };

  return async (header, token) => {
    if (Date.now() >= keptUntil) await refresh();
    try {
      return await keys(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      await refresh();
      return await keys(header, token);
    }
  };
}
