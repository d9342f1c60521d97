import { takesStream } from "../../declare/operation.ts";
import { DEFAULT_TENANT } from "../../dispatch/caller.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { wrapStream } from "../../dispatch/streams.ts";
import { describePayload } from "../../observe/redaction.ts";
import type { Code, Result } from "../../values/result.ts";
import type { Attach, Feature, Services } from "../feature.ts";
import { responseOf } from "../routes/responses.ts";

declare module "../../declare/operation.ts" {
  interface Declarations<M, NeedsUser, V, Loaded> {
    /** Adds the request and the response, without secrets, to the operation's log line. */
    readonly logPayloads?: boolean;
  }
  interface Spec {
    readonly logPayloads?: boolean;
  }
}

const LEVELS: Partial<Record<Code, "warn" | "error">> = {
  INTERNAL: "error",
  UNKNOWN: "error",
  DATA_LOSS: "error",
  UNAVAILABLE: "warn",
  DEADLINE_EXCEEDED: "warn",
};

export const logging: Feature = { name: "logging", options: { logPayloads: {} }, create: logLines };

/** Writes one line when an operation ends, and ends its call. */
function logLines({ log, logPayloads }: Services): Attach {
  return ({ info, spec, method }, next) => {
    const message = `${info.module}.${info.name}`;
    const payloads = (spec.logPayloads ?? logPayloads) ? method : undefined;
    const isTask = info.kind === "task";

    const end = (
      invocation: Invocation,
      started: number,
      request: string | undefined,
      result?: Result<unknown>,
    ): void => {
      const { dispatch } = invocation;
      const { origin } = dispatch;
      const failure = result?.ok === false ? result.failure : undefined;
      dispatch.ended = true;
      // Whoever asks on a timer reports an outage once. Only a fault in the handler has to be seen here.
      if (origin.quiet && failure?.code !== "INTERNAL") return dispatch.onEnd?.();
      // Nobody waits for a task, so its failure is always worth seeing, and its success rarely.
      const usual = isTask ? (failure ? "error" : "debug") : "info";
      log[(failure && LEVELS[failure.code]) ?? usual](message, {
        version: info.version,
        outcome: failure?.code ?? "OK",
        reason: failure?.reason,
        detail: method || info.route ? undefined : failure?.message,
        status: info.route && responseOf(result)?.status,
        durationMs: Math.round((performance.now() - started) * 100) / 100,
        caller: origin.caller?.id,
        tenant: origin.tenant === DEFAULT_TENANT ? undefined : origin.tenant,
        from: origin.module,
        requestId: origin.requestId,
        request,
        response: payloads && result?.ok ? describePayload(payloads.output, result.value) : undefined,
        error: dispatch.error,
      });
      dispatch.onEnd?.();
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
