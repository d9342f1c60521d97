import { randomUUID } from "node:crypto";
import { jwtVerify } from "jose";
import { LRUCache } from "lru-cache";
import * as v from "valibot";
import { setting } from "./settings.ts";

export interface Caller {
  readonly id: string;
  readonly roles: readonly string[];
  readonly trustedUntil: number;
}

export interface Session {
  readonly requestId: string;
  readonly caller: Caller | undefined;
}

const REMEMBER_MS = 60_000;
const Claims = v.object({ sub: v.string(), exp: v.number(), roles: v.array(v.string()) });
const expected = { issuer: setting("JWT_ISSUER"), audience: setting("JWT_AUDIENCE"), algorithms: ["HS256"] };
const secret = new TextEncoder().encode(setting("JWT_SECRET"));
const key = await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
const verified = new LRUCache<string, Caller>({ max: 10_000 });

/** Like Tenon, it trusts a verified token for a minute at most. A token that fails gives no caller. */
export function openSession(authorization: string | null | undefined): Session | Promise<Session> {
  const requestId = randomUUID();
  if (!authorization?.startsWith("Bearer ")) return { requestId, caller: undefined };
  const token = authorization.slice("Bearer ".length);
  const known = verified.get(token);
  if (known && Date.now() < known.trustedUntil) return { requestId, caller: known };
  return verify(token).then((caller) => ({ requestId, caller }), () => ({ requestId, caller: undefined }));
}

async function verify(token: string): Promise<Caller> {
  const { sub, exp, roles } = v.parse(Claims, (await jwtVerify(token, key, expected)).payload);
  const caller = { id: sub, roles, trustedUntil: Math.min(exp * 1000, Date.now() + REMEMBER_MS) };
  verified.set(token, caller);
  return caller;
}
