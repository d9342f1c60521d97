import type { Step } from "../declare/behavior.ts";
import { deadline, GRACE_MS } from "../features/deadline/deadline.ts";
import { errorBoundary } from "../features/error-boundary/error-boundary.ts";
import { telemetry } from "../features/telemetry/telemetry.ts";
import { toMilliseconds } from "../time/duration.ts";
import type { Endpoint, MethodEndpoint } from "./endpoint.ts";
import type { Pipeline, PipelineOptions } from "../features/pipeline.ts";
import { wrapStream } from "./streams.ts";

/** Sends an endpoint's calls to the process that hosts its module. */
export type Forward = (endpoint: MethodEndpoint) => Step;

/** The pipeline of an operation that lives elsewhere. It checks nothing, since all of that happens where the handler is. */
export function composeForwarding(endpoint: MethodEndpoint, forward: Forward, options: PipelineOptions): Pipeline {
  const { spec, info } = endpoint;
  const own = spec.timeout === undefined ? undefined : toMilliseconds(spec.timeout);
  // The callee's own timeout has to fire first, or its partial result would come too late.
  const timeout = spec.onCancel ? (own ?? options.timeoutMs) + GRACE_MS : own;
  const plain: Endpoint = { ...endpoint, spec: { access: spec.access, handle: spec.handle, timeout } };
  const send = forward(endpoint);
  const step: Step = info.kind !== "stream" ? send : async (request, invocation) => {
    const { cancellation } = invocation;
    return wrapStream(await send(request, invocation), { cancellation, pull: (read) => cancellation.race(read()) });
  };
  const guarded = errorBoundary(plain, deadline(options.timeoutMs)(plain, step));
  const run: Step = (request, invocation) => {
    // No log line follows here, so an error has to be logged when it happens.
    invocation.dispatch.ended = true;
    return guarded(request, invocation);
  };
  return { run: telemetry(options.tracer, true)(plain, run), behaviors: [] };
}
