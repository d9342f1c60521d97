// An existing service may have tokens of its own, which mean nothing to Tenon.
import type { Endpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Arrival } from "./client-wire.ts";
import type { Identify } from "./identify.ts";
import { INVALID } from "./token-failures.ts";

declare module "../../mediator/declare/operation.ts" {
  interface Spec {
    /** Whether it passes the client's header of this name on to an existing service. */
    readonly forwardsHeader?: (name: string) => boolean;
  }
}

/** Tells whether any of `endpoints` passes a header on. */
export function forwardedBy(endpoints: readonly Endpoint[]): (name: string) => boolean {
  const tests = [...new Set(endpoints.flatMap(({ spec }) => spec.forwardsHeader ?? []))];
  return (name) => tests.some((forwards) => forwards(name));
}

/**
 * Takes a request whose `Authorization` is not valid here for one that has none. So it names no caller, and access rules
 * hold. A token that is Tenon's own to judge, and has expired or been revoked, is still refused.
 */
export function toleratingTokens(identify: Identify): Identify {
  return async (arrival) => {
    const { headers, wire } = arrival;
    const strict = await identify(arrival);
    if (strict.ok || strict.failure.reason !== INVALID.failure.reason || !headers.get("authorization")) return strict;
    const others: Arrival["headers"] = {
      get: (name) => name === "authorization" ? null : headers.get(name),
      [Symbol.iterator]: () => headers[Symbol.iterator](),
    };
    const origin = await identify({ ...arrival, headers: others });
    if (wire && origin.ok && !origin.value.caller) wire.refused = strict;
    return origin;
  };
}
