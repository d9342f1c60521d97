import type { Attach } from "../../declare/behavior.ts";
import { DEFAULT_TENANT } from "../../dispatch/caller.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { takesStream } from "../../declare/operation.ts";
import { describePayload } from "../../observe/redaction.ts";
import type { Code, Result } from "../../values/result.ts";
import { wrapStream } from "../../dispatch/streams.ts";

const LEVELS: Partial<Record<Code, "warn" | "error">> = {
  INTERNAL: "error",
  UNKNOWN: "error",
  DATA_LOSS: "error",
  UNAVAILABLE: "warn",
  DEADLINE_EXCEEDED: "warn",
};

/** Writes one line when an operation ends, and disposes of its dependencies. */
export function logging(logAllPayloads: boolean): Attach {
  return ({ info, spec, method }, next) => {
    const message = `${info.module}.${info.name}`;
    const payloads = (spec.logPayloads ?? logAllPayloads) ? method : undefined;
    const isTask = info.kind === "task";

    const end = (
      invocation: Invocation,
      started: number,
      request: string | undefined,
      result?: Result<unknown>,
    ): void => {
      const { dispatch } = invocation;
      const { mediator, origin, instances } = dispatch;
      const failure = result?.ok === false ? result.failure : undefined;
      dispatch.ended = true;
      // Nobody waits for a task, so its failure is always worth seeing, and its success rarely.
      const usual = isTask ? (failure ? "error" : "debug") : "info";
      mediator.log[(failure && LEVELS[failure.code]) ?? usual](message, {
        version: info.version,
        outcome: failure?.code ?? "OK",
        reason: failure?.reason,
        detail: !method ? failure?.message : undefined,
        durationMs: Math.round((performance.now() - started) * 100) / 100,
        caller: origin.caller?.id,
        tenant: origin.tenant === DEFAULT_TENANT ? undefined : origin.tenant,
        from: origin.module,
        requestId: origin.requestId,
        request,
        response: payloads && result?.ok ? describePayload(payloads.output, result.value) : undefined,
        error: dispatch.error,
      });
      if (!instances) return;
      mediator.inBackground(
        instances.dispose((dependency, error) => invocation.log.error("Disposing failed", { dependency, error })),
      );
    };

    return async (request, invocation) => {
      const started = performance.now();
      const described = payloads && !takesStream(payloads) ? describePayload(payloads.input, request) : undefined;
      const result = await next(request, invocation);
      if (info.kind === "stream") {
        const { cancellation } = invocation;
        return wrapStream(result, { cancellation, end: (failed) => end(invocation, started, described, failed) });
      }
      end(invocation, started, described, result);
      return result;
    };
  };
}
