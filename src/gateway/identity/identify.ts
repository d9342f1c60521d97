import type { Module } from "../../mediator/declare/module.ts";
import { DEFAULT_TENANT, type Origin } from "../../mediator/dispatch/caller.ts";
import { TRACEPARENT } from "../../mediator/observe/tracing.ts";
import { type Awaitable, fail, ok, type Result } from "../../mediator/values/result.ts";
import { clientAddress, type Network } from "./client-address.ts";
import type { Arrival } from "./client-wire.ts";
import type { Identity, TokenService } from "./tokens.ts";

/** With `callee`, the module that is called, the caller may also be another process of the application. */
export type Identify = (arrival: Arrival, callee?: Module) => Promise<Result<Origin>>;

export interface IdentifyOptions {
  /** Absent in a gateway that only passes tokens on. */
  readonly tokens: TokenService | undefined;
  readonly proxies: readonly Network[];
  isTenant(name: string): Awaitable<boolean>;
}

export const TENANT_NAME = /^[a-z0-9][a-z0-9._-]{0,62}$/;

const NOT_BEARER = fail("UNAUTHENTICATED", "TOKEN_INVALID", 'Send the token as "Authorization: Bearer <token>"');
const UNKNOWN_TENANT = fail("PERMISSION_DENIED", "TENANT_UNKNOWN", "There is no such tenant");
const OTHER_TENANT = fail("PERMISSION_DENIED", "TENANT_MISMATCH", "X-Tenant names another tenant than the token does");

/** The client's own request id, if it is safe to put into logs and headers, or else a new one. */
export function requestIdOf(headers: Pick<Headers, "get">): string {
  const given = headers.get("x-request-id");
  return given !== null && /^[\w.:-]{1,128}$/.test(given) ? given : crypto.randomUUID();
}

export function bearerToken(authorization: string): string | undefined {
  return /^bearer[ \t]+(\S+)$/i.exec(authorization)?.[1];
}

export function traceparentOf(headers: Pick<Headers, "get">): string | undefined {
  const given = headers.get("traceparent");
  // A runtime that traces `fetch` adds its own value to one that is set already.
  return given === null ? undefined : TRACEPARENT.exec(given.split(",")[0].trim())?.[0];
}

/** Works out who is calling. A bad token is refused even where none is needed, so that a client notices. */
export function createIdentify({ tokens, proxies, isTenant }: IdentifyOptions): Identify {
  return async ({ headers, requestId, peer, wire }) => {
    const authorization = headers.get("authorization")?.trim();
    let token: string | undefined;
    let identity: Identity | undefined;
    if (authorization) {
      token = bearerToken(authorization);
      const verifying = token === undefined ? NOT_BEARER : tokens?.verify(token);
      const verified = verifying instanceof Promise ? await verifying : verifying;
      if (verified?.ok === false) return verified;
      identity = verified?.value;
    }

    const named = headers.get("x-tenant")?.trim().toLowerCase() || undefined;
    if (identity && named !== undefined && named !== identity.tenant) return OTHER_TENANT;
    const tenant = identity?.tenant ?? named ?? DEFAULT_TENANT;
    if (tenant !== DEFAULT_TENANT && !(TENANT_NAME.test(tenant) && await isTenant(tenant))) return UNKNOWN_TENANT;

    return ok({
      requestId,
      wire,
      tenant,
      token,
      caller: identity?.caller,
      address: clientAddress(peer, () => headers.get("x-forwarded-for"), proxies),
      traceparent: traceparentOf(headers),
      // The draft standard puts the key in quotes, and most clients do not.
      idempotencyKey: headers.get("idempotency-key")?.trim().replace(/^"(.*)"$/, "$1"),
    });
  };
}
