import { DEFAULT_TENANT, type Origin } from "../../../mediator/dispatch/caller.ts";
import type { Forward } from "../../../mediator/dispatch/forwarding.ts";
import type { Invocation } from "../../../mediator/dispatch/invocation.ts";
import { mapRequests } from "../../../mediator/dispatch/streams.ts";
import { replyOf } from "../../../mediator/features/headers/headers.ts";
import { clipKey } from "../../../mediator/features/idempotency/idempotency.ts";
import { fail, ok, type Result } from "../../../mediator/values/result.ts";
import { FOREIGN, FORWARDS, packHeaders, type PackOptions, unpackReplies } from "../../identity/passed-headers.ts";
import { CREDENTIAL, JSON_DIGEST, KEY, NOT_TRUSTED } from "../../identity/peers.ts";
import type { ServiceCredentials } from "../../identity/service-credentials.ts";
import { sendRoute } from "../../routes/tunnel/send.ts";
import type { RemoteCall, RemoteTarget } from "./remote-target.ts";
import { type CallHeaders, sendable } from "./unary.ts";

const MAX_FORWARDS = 4;

const CIRCLE = fail(
  "FAILED_PRECONDITION",
  "FORWARDING_LOOP",
  "No process hosts this module. Check TENON_MODULES and TENON_REMOTE_*.",
);

export interface ForwardOptions {
  readonly target: RemoteTarget;
  readonly credentials: ServiceCredentials | undefined;
  /** Whether the callee is known to have the same secret, so that even a client's call can bring a credential. */
  readonly vouchesForClients: boolean;
  /** Those that the settings name. A gateway takes any other on trust, so the callee must check it. */
  readonly tenants: readonly string[];
  /** This process's own limit, which the callee is taken to share. */
  readonly maxHeaderBytes: number;
  readonly isAltered?: PackOptions["isAltered"];
}

/** A client's call goes on with its own token, which the callee verifies. A module's call brings a credential. */
export function forwardTo(
  { target, credentials, vouchesForClients, tenants, maxHeaderBytes, isAltered }: ForwardOptions,
): Forward {
  const headersOf = async (origin: Origin, callee: string): Promise<CallHeaders> => {
    const { requestId, token, tenant, address, module, caller, idempotencyKey, traceparent, forwards = 0, wire } =
      origin;
    const headers: Record<string, string> = { "x-request-id": requestId, [FORWARDS]: String(forwards + 1) };
    if (token) headers.authorization = `Bearer ${token}`;
    const asksAgain = wire?.authenticated && !tenants.includes(tenant);
    if (tenant !== DEFAULT_TENANT && !asksAgain) headers["x-tenant"] = tenant;
    if (address) headers["x-forwarded-for"] = address.replace("/64", "");
    if (traceparent) headers.traceparent = traceparent;
    if (origin.tracestate) headers.tracestate = origin.tracestate;
    if (idempotencyKey !== undefined) headers[KEY] = encodeURIComponent(clipKey(idempotencyKey).toWellFormed());
    if (origin.jsonDigest) headers[JSON_DIGEST] = origin.jsonDigest;
    if (wire?.foreign) headers[FOREIGN] = "1";
    // Headers that code has given must not be taken for a client's credentials.
    const identified = module !== undefined || Boolean((caller && !token && !asksAgain) || (wire && !wire.keep));
    if (identified) {
      if (!credentials) {
        throw new Error(`Calling "${callee}" from code needs a service secret. Set TENON_SERVICE_SECRET.`);
      }
      headers[CREDENTIAL] = await credentials.sign(callee, { module, caller, tenant, address, quiet: origin.quiet });
    } else if (credentials && vouchesForClients) headers[CREDENTIAL] = await credentials.sign(callee, { address });
    if (wire) packHeaders(wire, headers, { maxBytes: maxHeaderBytes, identified, isAltered });
    return sendable(headers);
  };

  return ({ method, info, spec }) => async (request, invocation) => {
    const { origin } = invocation.dispatch;
    if ((origin.forwards ?? 0) >= MAX_FORWARDS) return CIRCLE;
    const keyed = origin.idempotencyKey !== undefined && spec.idempotency !== false;
    const headers = await headersOf(origin, info.module);
    let heard: string | undefined;
    const call: RemoteCall = {
      hear(metadata) {
        for (const sent of unpackReplies(metadata)) {
          // A stream's failure repeats the headers that came before it.
          const text = JSON.stringify(sent);
          if (text !== heard) replyOf(invocation).add(sent);
          heard ??= text;
        }
      },
      // A route has none, and `sendRoute` chooses its own.
      method: method!,
      request,
      headers,
      cancellation: invocation.cancellation,
      quiet: origin.quiet,
      repeatable: info.kind !== "command" || keyed,
    };
    const check = (result: unknown): Result<unknown> => trusted(result as Result<unknown>, info.module, invocation);
    if (!method) return check(await sendRoute(target, invocation.frame.exchange!, call));
    return info.kind === "stream" ? ok(mapRequests(target.stream(call), check)) : check(await target.call(call));
  };
}

/** A refused credential is a fault of the deployment, and must not tell the user to sign in again. */
function trusted(result: Result<unknown>, callee: string, invocation: Invocation): Result<unknown> {
  if (result.ok || result.failure.reason !== NOT_TRUSTED.failure.reason) return result;
  return invocation.failureOf(
    new Error(`Module "${callee}" refused this process's credential. Check TENON_SERVICE_SECRET and the clocks.`),
  );
}
