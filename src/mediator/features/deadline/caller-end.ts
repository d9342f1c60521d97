import type { Caller } from "../../dispatch/caller.ts";
import { after } from "../../time/timer.ts";
import { fail, type Failed } from "../../values/result.ts";

/** Tells when sessions end. */
export interface SessionWatch {
  watch(session: string, end: (failed: Failed) => void): () => void;
}

const TOKEN_EXPIRED = fail("UNAUTHENTICATED", "TOKEN_EXPIRED", "The token has expired. Sign in again.");

/** Calls `end` when a caller's credential expires or is revoked, until the function that it returns is called. */
export function onCallerEnd(
  caller: Caller | undefined,
  sessions: SessionWatch | undefined,
  end: (failed: Failed) => void,
): () => void {
  const left = (caller?.expiresAt ?? Infinity) - Date.now();
  const stopExpiry = left < Infinity ? after(left, () => end(TOKEN_EXPIRED)) : undefined;
  const unwatch = caller?.session === undefined ? undefined : sessions?.watch(caller.session, end);
  return () => (stopExpiry?.(), unwatch?.());
}
