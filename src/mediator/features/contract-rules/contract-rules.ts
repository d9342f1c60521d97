import type { DescMethod } from "@bufbuild/protobuf";
import { takesStream } from "../../declare/operation.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { mapRequests } from "../../dispatch/streams.ts";
import { type Failed, FailureError } from "../../values/result.ts";
import type { Feature, Step } from "../feature.ts";

export type Check = (request: unknown) => Failed | undefined;

/** For each method whose request can reach a rule. */
export type Rules = ReadonlyMap<DescMethod, Check>;

declare module "../feature.ts" {
  interface Services {
    readonly rules?: Rules;
  }
}

/**
 * Enforces `buf.validate` rules. An adapted request meets those of the version that was called, and then those of the
 * handler's version, on which the handler relies. Users know it as a part of validation.
 */
export const contractRules: Feature = {
  name: "validation",
  create: ({ rules }) => ({ method, info, adapters }, next) => {
    if (!rules || !method) return next;
    const handled = rules.get(info.method!);
    const called = adapters.length > 0 ? rules.get(method) : undefined;
    if (!handled && !called) return next;
    const checkSent = ({ dispatch }: Invocation, sent: unknown): Failed | undefined => {
      const failed = called?.(sent);
      if (failed) dispatch.violationsAsSent = failed.failure.fields;
      return failed;
    };

    const one: Step = (request, invocation) => {
      const failed = checkSent(invocation, invocation.dispatch.request) ?? handled?.(request);
      return failed ? Promise.resolve(failed) : next(request, invocation);
    };
    const each: Step = (requests, invocation) => {
      invocation.dispatch.inspectSent = (sent) => raise(checkSent(invocation, sent));
      return next(mapRequests(requests, (request) => (raise(handled?.(request)), request)), invocation);
    };
    return takesStream(method) ? each : one;
  },
};

function raise(failed: Failed | undefined): void {
  if (failed) throw new FailureError(failed);
}
