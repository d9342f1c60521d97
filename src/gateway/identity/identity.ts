import { type Caller, DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import { fail } from "../../mediator/values/result.ts";

export interface Identity {
  readonly caller: Caller;
  readonly tenant: string;
}

/** Who is behind a credential. Only `id` is needed. */
export interface Authenticated extends Partial<Omit<Caller, "id">> {
  readonly id: string;
  readonly tenant?: string;
}

export const TENANT_NAME = /^[a-z0-9][a-z0-9._-]{0,62}$/;
export const UNKNOWN_TENANT = fail("PERMISSION_DENIED", "TENANT_UNKNOWN", "There is no such tenant");
export const OTHER_TENANT = fail(
  "PERMISSION_DENIED",
  "TENANT_MISMATCH",
  "The credential is of another tenant than X-Tenant names",
);
export const BAD_IDENTITY =
  "The id, the tenant and the session must be text, the roles and the permissions lists of text, " +
  "the claims an object, and expiresAt milliseconds since 1970";

/** Nothing if a part has another type than it should. It is frozen, since many requests share it. */
export function toIdentity(given: Authenticated): Identity | undefined {
  const { id, roles = [], permissions = [], tenant = DEFAULT_TENANT, expiresAt, session, claims = {} } = given;
  const areTexts = (values: unknown): boolean => Array.isArray(values) && values.every(isText);
  if (![[id, tenant, session ?? id], roles, permissions].every(areTexts)) return undefined;
  if (!Number.isFinite(expiresAt ?? 0) || typeof claims !== "object" || Array.isArray(claims)) return undefined;
  const caller = {
    id,
    roles,
    permissions,
    expiresAt,
    session,
    claims: Object.keys(claims).length ? claims : undefined,
  };
  // Through JSON, as it would be on its way to another process.
  return { caller: deepFrozen(JSON.parse(JSON.stringify(caller))), tenant: tenant.toLowerCase() };
}

/** Handlers put these into messages and tables, which cannot hold a lone surrogate or a NUL. */
export function isText(value: unknown): boolean {
  return typeof value === "string" && value !== "" && value.isWellFormed() && !value.includes("\0");
}

export function deepFrozen<T>(value: T): T {
  if (typeof value === "object" && value !== null) Object.values(value).forEach(deepFrozen);
  return Object.freeze(value);
}
