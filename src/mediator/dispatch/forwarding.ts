import { deadline, GRACE_MS } from "../features/deadline/deadline.ts";
import { errorBoundary } from "../features/error-boundary/error-boundary.ts";
import type { Services, Step } from "../features/feature.ts";
import { spanning } from "../features/telemetry/telemetry.ts";
import { toMilliseconds } from "../time/duration.ts";
import type { Pipeline } from "./compose.ts";
import type { Endpoint } from "./endpoint.ts";
import { wrapStream } from "./streams.ts";

/** Sends an endpoint's calls to the process that hosts its module. */
export type Forward = (endpoint: Endpoint) => Step;

/** The pipeline of an operation that lives elsewhere. It checks nothing, since all of that happens where the handler is. */
export function composeForwarding(endpoint: Endpoint, forward: Forward, services: Services): Pipeline {
  const { spec, info } = endpoint;
  const own = spec.timeout === undefined ? undefined : toMilliseconds(spec.timeout);
  // The callee's own timeout has to fire first, or its partial result would come too late.
  const timeout = spec.onCancel ? (own ?? services.timeoutMs) + GRACE_MS : own;
  const plain: Endpoint = { ...endpoint, spec: { access: spec.access, handle: spec.handle, timeout } };
  const send = forward(endpoint);
  const step: Step = info.kind !== "stream" ? send : async (request, invocation) => {
    const { cancellation } = invocation;
    return wrapStream(await send(request, invocation), { cancellation, pull: (read) => cancellation.race(read()) });
  };
  const guarded = errorBoundary.create(services)(plain, deadline.create(services)(plain, step));
  const run: Step = (request, invocation) => {
    // No log line follows here, so an error has to be logged when it happens.
    invocation.dispatch.ended = true;
    return guarded(request, invocation);
  };
  return { run: spanning(services.tracer, true)(plain, run), behaviors: [], remote: true };
}
