import type { Module } from "../../mediator/declare/module.ts";
import { DEFAULT_TENANT, type Origin, REQUEST_ID } from "../../mediator/dispatch/caller.ts";
import { TRACEPARENT } from "../../mediator/observe/tracing.ts";
import { type Awaitable, type Failed, ok, type Result } from "../../mediator/values/result.ts";
import type { Ask } from "./authenticators/ask.ts";
import type { Authenticator } from "./authenticators/authenticator.ts";
import { askingFor, credentialFinder, isPlausible, notValid, type Presented } from "./authenticators/credentials.ts";
import { clientAddress, type Network } from "./client-address.ts";
import type { Arrival } from "./client-wire.ts";
import { type Identity, OTHER_TENANT, TENANT_NAME, UNKNOWN_TENANT } from "./identity.ts";
import type { TokenService } from "./token-service.ts";

/** With `callee`, the module that is called, the caller may also be another process of the application. */
export type Identify = (arrival: Arrival, callee?: Module) => Promise<Result<Origin>>;

export interface IdentifyOptions {
  /** Absent in a gateway that only passes tokens on. */
  readonly tokens: TokenService | undefined;
  readonly authenticators?: readonly Authenticator[];
  /** Absent in a gateway that leaves the authenticators to the modules' processes. */
  readonly ask?: Ask;
  readonly proxies: readonly Network[];
  isTenant(name: string): Awaitable<boolean>;
}

/** The client's own request id, if it is safe to put into logs and headers, or else a new one. */
export function requestIdOf(headers: Pick<Headers, "get">): string {
  const given = headers.get("x-request-id");
  return given !== null && REQUEST_ID.test(given) ? given : crypto.randomUUID();
}

export function bearerToken(authorization: string): string | undefined {
  return /^bearer[ \t]+(\S+)$/i.exec(authorization)?.[1];
}

export function traceparentOf(headers: Pick<Headers, "get">): string | undefined {
  const given = headers.get("traceparent");
  // A runtime that traces `fetch` adds its own value to one that is set already.
  return given === null ? undefined : TRACEPARENT.exec(given.split(",")[0].trim())?.[0];
}

/** It means nothing without a `traceparent`, and the standard lets a long one be dropped. */
export function tracestateOf(traceparent: string | undefined, given: unknown): string | undefined {
  return traceparent && typeof given === "string" && /^[ -~]{1,1024}$/.test(given) ? given : undefined;
}

/** Works out who is calling. A bad credential is refused even where none is needed, so that a client notices. */
export function createIdentify(options: IdentifyOptions): Identify {
  const { tokens, authenticators = [], ask, proxies, isTenant } = options;
  const find = authenticators.length > 0 ? credentialFinder(authenticators) : undefined;
  const { missing, unknownScheme } = askingFor(authenticators);
  const isKnown = async (tenant: string): Promise<boolean> =>
    tenant === DEFAULT_TENANT || (TENANT_NAME.test(tenant) && await isTenant(tenant));

  const withTenant = async (verified: Result<Identity>, named: string | undefined): Promise<Result<Identity>> => {
    if (!verified.ok) return verified;
    const { tenant } = verified.value;
    return (named ?? tenant) !== tenant ? OTHER_TENANT : named || await isKnown(tenant) ? verified : UNKNOWN_TENANT;
  };

  /** Nothing where the credential is a bearer token that no authenticator knows, or there is none. */
  const authenticate = async (
    presented: readonly Presented[],
    origin: Origin,
    named: string | undefined,
  ): Promise<Result<Identity> | undefined> => {
    let refusal: Failed | undefined;
    for (const { credential, reader } of presented) {
      const answer = isPlausible(credential) ? await ask!(reader, credential, origin) : undefined;
      if (!answer) continue;
      const verified = await withTenant(await tokens!.unlessRevoked(answer), named);
      // A cookie that has gone bad must not hide a good one.
      if (verified.ok || reader.source !== "cookie" || !isRefusal(verified)) return verified;
      refusal ??= verified;
    }
    const reader = presented.at(0)?.reader;
    return refusal ??
      (!reader || (reader.source === "scheme" && reader.name === "bearer") ? undefined : notValid(reader));
  };

  return async (arrival) => {
    const { headers, requestId, peer, wire } = arrival;
    const named = headers.get("x-tenant")?.trim().toLowerCase() || undefined;
    const address = clientAddress(peer, () => headers.get("x-forwarded-for"), proxies);
    const traceparent = traceparentOf(headers);
    const presented = find?.(arrival);
    /** The tenant that has been found to exist. */
    let known = DEFAULT_TENANT;
    let verified: Result<Identity> | undefined;
    if (presented?.length && ask) {
      if (named !== undefined && !await isKnown(known = named)) return UNKNOWN_TENANT;
      verified = await authenticate(presented, { requestId, tenant: known, address, traceparent }, named);
      if (verified?.ok) known = verified.value.tenant;
      if (wire) wire.authenticated = verified?.ok === true;
    }

    let token: string | undefined;
    const isSettled = verified || (presented && !(ask && presented.length > 0));
    const authorization = isSettled ? undefined : headers.get("authorization")?.trim();
    if (authorization) {
      token = bearerToken(authorization);
      const verifying = token === undefined ? unknownScheme : tokens?.verify(token);
      verified = verifying instanceof Promise ? await verifying : verifying;
    }
    if (verified?.ok === false) {
      // A page cannot drop a cookie that has gone bad, and its user must still be able to sign in again.
      const lenient = arrival.lenient || presented?.[0]?.reader.source === "cookie";
      if (!lenient || !isRefusal(verified)) return verified;
      if (wire) wire.refused = verified;
      token = undefined;
    } else if (find && wire && !verified) wire.refused = missing;

    const identity = verified?.ok ? verified.value : undefined;
    if (identity && named !== undefined && named !== identity.tenant) return OTHER_TENANT;
    const tenant = identity?.tenant ?? named ?? DEFAULT_TENANT;
    if (tenant !== known && !await isKnown(tenant)) return UNKNOWN_TENANT;

    return ok({
      requestId,
      wire,
      tenant,
      token,
      caller: identity?.caller,
      address,
      traceparent,
      tracestate: traceparent && tracestateOf(traceparent, headers.get("tracestate")),
      // The draft standard puts the key in quotes, and most clients do not.
      idempotencyKey: headers.get("idempotency-key")?.trim().replace(/^"(.*)"$/, "$1"),
    });
  };
}

/** Whether the credential is at fault, and not its check. */
function isRefusal({ failure: { code } }: Failed): boolean {
  return code === "UNAUTHENTICATED" || code === "PERMISSION_DENIED";
}
