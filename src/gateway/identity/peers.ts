// Who is behind a call from another process of the application.
import type { Module } from "../../mediator/declare/module.ts";
import { APPLICATION, type Origin } from "../../mediator/dispatch/caller.ts";
import { fail, ok, type Result } from "../../mediator/values/result.ts";
import type { Arrival } from "./client-wire.ts";
import { bearerToken, type Identify, traceparentOf, tracestateOf } from "./identify.ts";
import { FORWARDS } from "./passed-headers.ts";
import type { ServiceCredentials } from "./service-credentials.ts";

export const CREDENTIAL = "tenon-credential";
/** Percent-encoded, since a key that code made can hold anything. */
export const KEY = "tenon-idempotency-key";
export const JSON_DIGEST = "tenon-json-digest";

export const NOT_TRUSTED = fail("UNAUTHENTICATED", "CREDENTIAL_INVALID", "The service credential is not valid");

/** Works out who is calling an operation, which may be a client or another process. */
export function identifyPeers(
  identify: Identify,
  credentials: ServiceCredentials | undefined,
  modules: readonly Module[],
): Identify {
  const mayCall = (from: string, { name }: Module): boolean =>
    from === APPLICATION || modules.some((module) => module.name === from && module.dependsOn?.includes(name));

  const identifyPeer = async (arrival: Arrival, module: Module): Promise<Result<Origin>> => {
    const { headers, requestId } = arrival;
    const forwards = headers.get(FORWARDS);
    const credential = headers.get(CREDENTIAL);
    const vouched = credential === null ? {} : await credentials?.verify(module.name, credential);
    if (!vouched || (vouched.module !== undefined && !mayCall(vouched.module, module))) return NOT_TRUSTED;

    arrival.wire?.passedOn(credential !== null);
    const { tenant } = vouched;
    const traceparent = traceparentOf(headers);
    const base = tenant === undefined ? await identify(arrival) : ok<Origin>({
      requestId,
      wire: arrival.wire,
      tenant,
      token: bearerToken(headers.get("authorization") ?? ""),
      traceparent,
      tracestate: tracestateOf(traceparent, headers.get("tracestate")),
    });
    if (!base.ok) return base;
    const key = headers.get(KEY);
    return ok({
      ...base.value,
      ...vouched,
      idempotencyKey: key === null ? base.value.idempotencyKey : decode(key),
      jsonDigest: headers.get(JSON_DIGEST) ?? undefined,
      forwards: Math.max(0, Number(forwards) || 0),
    });
  };
  return (arrival, module) =>
    module && (arrival.headers.get(FORWARDS) ?? arrival.headers.get(CREDENTIAL)) !== null
      ? identifyPeer(arrival, module)
      : identify(arrival);
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
