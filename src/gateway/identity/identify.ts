import type { Module } from "../../mediator/declare/module.ts";
import { DEFAULT_TENANT, type Origin } from "../../mediator/dispatch/caller.ts";
import { TRACEPARENT } from "../../mediator/observe/tracing.ts";
import { type Awaitable, fail, ok, type Result } from "../../mediator/values/result.ts";
import type { Ask } from "./authenticators/ask.ts";
import type { Authenticator } from "./authenticators/authenticator.ts";
import { credentialFinder, isPlausible, notValid, type Presented } from "./authenticators/credentials.ts";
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

const NOT_BEARER = fail("UNAUTHENTICATED", "TOKEN_INVALID", 'Send the token as "Authorization: Bearer <token>"');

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

/** Works out who is calling. A bad credential is refused even where none is needed, so that a client notices. */
export function createIdentify(options: IdentifyOptions): Identify {
  const { tokens, authenticators = [], ask, proxies, isTenant } = options;
  const find = authenticators.length > 0 ? credentialFinder(authenticators) : undefined;
  const isKnown = async (tenant: string): Promise<boolean> => TENANT_NAME.test(tenant) && await isTenant(tenant);

  /** Nothing where the credential is a bearer token that no authenticator knows. */
  const authenticate = async (
    { credential, readers }: Presented,
    origin: Origin,
  ): Promise<Result<Identity> | undefined> => {
    if (origin.tenant !== DEFAULT_TENANT && !await isKnown(origin.tenant)) return UNKNOWN_TENANT;
    for (const reader of isPlausible(credential) ? readers : []) {
      const answer = await ask!(reader, credential, origin);
      if (answer) return await tokens!.unlessRevoked(answer);
    }
    return readers[0].source === "scheme" && readers[0].name === "bearer" ? undefined : notValid(readers[0]);
  };

  return async (arrival) => {
    const { headers, requestId, peer, wire } = arrival;
    const named = headers.get("x-tenant")?.trim().toLowerCase() || undefined;
    const address = clientAddress(peer, () => headers.get("x-forwarded-for"), proxies);
    const traceparent = traceparentOf(headers);
    const presented = find?.(arrival);
    let verified = presented && ask &&
      await authenticate(presented, { requestId, tenant: named ?? DEFAULT_TENANT, address, traceparent });

    let token: string | undefined;
    const authorization = verified || (presented && !ask) ? undefined : headers.get("authorization")?.trim();
    if (authorization) {
      token = bearerToken(authorization);
      const verifying = token === undefined ? NOT_BEARER : tokens?.verify(token);
      verified = verifying instanceof Promise ? await verifying : verifying;
    }
    if (verified?.ok === false) {
      // A page cannot drop a cookie that has gone bad, and its user must still be able to sign in again.
      const lenient = arrival.lenient || presented?.readers[0].source === "cookie";
      if (!lenient || verified.failure.code !== "UNAUTHENTICATED") return verified;
      if (wire) wire.refused = verified;
      token = undefined;
    }

    const identity = verified?.ok ? verified.value : undefined;
    if (identity && named !== undefined && named !== identity.tenant) return OTHER_TENANT;
    const tenant = identity?.tenant ?? named ?? DEFAULT_TENANT;
    if (tenant !== DEFAULT_TENANT && !await isKnown(tenant)) return UNKNOWN_TENANT;

    return ok({
      requestId,
      wire,
      tenant,
      token,
      caller: identity?.caller,
      address,
      traceparent,
      // The draft standard puts the key in quotes, and most clients do not.
      idempotencyKey: headers.get("idempotency-key")?.trim().replace(/^"(.*)"$/, "$1"),
    });
  };
}
