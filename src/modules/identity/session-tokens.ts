import { type Context, Tokens } from "@tenon/core";
import { SESSION_DAYS, sha256 } from "./domain.ts";
import type { User } from "./tables.ts";

export const COOKIE = "session";
const ttl = `${SESSION_DAYS}d` as const;

/** It changes with the password, and tells nothing about it without the hash's salt. */
export function stampOf(user: User): Promise<string> {
  return sha256(user.passwordHash);
}

export async function issueTokens(
  { use }: Pick<Context, "use">,
  user: User,
  { session, generation = 0 }: { session: string; generation?: number },
): Promise<{ token: string; refreshToken: string }> {
  const claims = { generation, stamp: await stampOf(user) };
  return {
    token: await use(Tokens).issue(user, { session }),
    refreshToken: await use(Tokens).issue(user, { session, purpose: "refresh", ttl, claims }),
  };
}

export async function setSessionCookie(
  { use, cookies }: Pick<Context, "use" | "cookies">,
  user: User,
  session: string,
): Promise<void> {
  const claims = { stamp: await stampOf(user) };
  cookies.set(COOKIE, await use(Tokens).issue(user, { session, purpose: "cookie", ttl, claims }), { maxAge: ttl });
}
