import { coded, idType, textLine } from "@tenon/core";
import * as v from "valibot";

declare module "@tenon/core" {
  interface CustomClaims {
    /** Of a refresh token: how many came before it in its session. */
    generation: number;
    /** Of a refresh token or a cookie: stands for the password that its session began with. */
    stamp: string;
    /** Of a caller who has sent an API key: its id. */
    apiKey: string;
  }
}

export const UserId = idType("user");
export const SessionId = idType("session");
export const ApiKeyId = idType("key");

/** How long a refresh token and a cookie last. */
export const SESSION_DAYS = 30;

export const CUSTOMER_ROLES: readonly string[] = ["customer"];
export const ADMIN_ROLES: readonly string[] = ["customer", "admin"];

export function normalizeEmail(email: string): string {
  return email.trim().toLowerCase();
}

export const Email = v.pipe(
  v.string(),
  v.trim(),
  v.toLowerCase(),
  v.maxLength(254),
  v.rfcEmail("must be an email address"),
);
export const Name = textLine({ max: 100 });

/** The prefix lets people and scanners recognize a key, and the tenant says where to look it up. */
export function newApiKey(tenant: string): string {
  return `shop_${tenant}_${crypto.getRandomValues(new Uint8Array(32)).toHex()}`;
}

/** Nothing for what is not a key. */
export function tenantOfApiKey(key: string): string | undefined {
  return /^shop_(.{1,63})_[0-9a-f]{64}$/.exec(key)?.[1];
}

export async function sha256(text: string): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))).toHex();
}

/** In code points, so that an emoji counts once. It stops counting far above any limit. */
function charactersIn(text: string): number {
  return [...text.slice(0, 1024)].length;
}

/** What a login may offer. It has no minimum, so that raising that locks nobody out. */
export const OfferedPassword = v.pipe(
  v.string(),
  v.check((text) => charactersIn(text) <= 256, coded("MAX_LENGTH", "must have at most 256 characters")),
);
export const Password = v.pipe(
  OfferedPassword,
  v.check((text) => charactersIn(text) >= 8, coded("MIN_LENGTH", "must have at least 8 characters")),
);
