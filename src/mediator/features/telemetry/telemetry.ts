import { takesStream } from "../../declare/operation.ts";
import { wrapStream } from "../../dispatch/streams.ts";
import { describePayload } from "../../observe/redaction.ts";
import type { Attributes, SpanStart, Tracer } from "../../observe/tracing.ts";
import type { Result } from "../../values/result.ts";
import type { Attach, Feature, Step } from "../feature.ts";
import { responseOf } from "../routes/responses.ts";

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** For the span of the call. */
    readonly attributes?: Attributes;
  }
  interface Dispatch {
    /** The step that failed the call. */
    refusedBy?: string;
  }
}

export const telemetry: Feature = { name: "telemetry", create: ({ tracer }) => spanning(tracer, false) };

/** Makes a span of the operation, and the parent of all that it calls, stores and emits. */
export function spanning(tracer: Tracer | undefined, remote: boolean): Attach {
  return ({ info, method }, next) => {
    if (!tracer) return next;
    const name = `${info.module}.${info.name}`;
    const kind: SpanStart["kind"] = remote ? "remote" : info.kind === "consumer" ? "consumer" : "operation";
    return async (request, invocation) => {
      const { dispatch, cancellation, frame } = invocation;
      if (!dispatch.tracer) return await next(request, invocation);
      const { requestId, traceparent: parent, module: from, tenant, caller } = dispatch.origin;
      const span = tracer.start({
        kind,
        name,
        requestId,
        parent,
        fromClient: (method ?? info.route) !== undefined && dispatch.fromClient,
        attributes: {
          "tenon.module": info.module,
          "tenon.kind": info.kind,
          "tenon.version": info.version,
          "tenon.from": from,
          "tenon.tenant": tenant,
          "enduser.id": caller?.id,
          ...frame.attributes,
        },
      });
      dispatch.origin = { ...dispatch.origin, traceparent: span.traceparent };
      const end = (result: Result<unknown> | undefined): void =>
        span.end({
          failure: result?.ok === false ? result.failure : undefined,
          attributes: {
            "tenon.refused_by": result?.ok === false ? dispatch.refusedBy : undefined,
            ...info.route && { "http.response.status_code": responseOf(result)?.status },
          },
          payloads: () => ({
            request: method && !takesStream(method) ? describePayload(method.input, request) : undefined,
            response: method && result?.ok ? describePayload(method.output, result.value) : undefined,
          }),
        });
      const result = await span.within(() => next(request, invocation));
      if (info.kind === "stream") return wrapStream(result, { cancellation, end });
      end(result);
      return result;
    };
  };
}

/** Notes the innermost step that failed, which is the one that refused. */
export function notingRefusal(name: string, step: Step): Step {
  return async (request, invocation) => {
    let result: Result<unknown> | undefined;
    try {
      return result = await step(request, invocation);
    } finally {
      // The handler is also interrupted when the deadline passes, and is not to blame for that.
      if (!result?.ok) invocation.dispatch.refusedBy ??= invocation.cancellation.check() ? "deadline" : name;
    }
  };
}
