import type { DescMethod } from "@bufbuild/protobuf";
import type { Admission } from "../../gateway/intake/admission.ts";
import type { CallOptions, CallRequest, CallResult } from "../../mediator/declare/context.ts";
import { answersWithStream } from "../../mediator/declare/operation.ts";
import { APPLICATION, type Caller, DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";

/** How an application's own code, outside any module, reaches operations. */
export interface OutsideCalls {
  /** Calls an operation as any caller, with no token and no socket: as a client would, or with `internal` as a module. */
  call<M extends DescMethod>(
    method: M,
    request: CallRequest<M>,
    options?: CallOptions & {
      /** The second form admits a row of the application's own, whose columns of these names mean something else. */
      readonly caller?: Caller | Omit<Caller, "session" | "claims">;
      readonly tenant?: string;
      readonly internal?: boolean;
    },
  ): CallResult<M>;
}

/** Without `admission`, for code that counts as in flight already. */
export function outsideCall(mediator: Mediator, admission?: Admission): OutsideCalls["call"] {
  return (method, request, { caller, tenant = DEFAULT_TENANT, internal, ...options } = {}) => {
    const module = internal ? APPLICATION : undefined;
    const call = (): unknown =>
      mediator.call(method, request, {
        ...options,
        origin: { requestId: crypto.randomUUID(), tenant, caller, module },
      });
    const admitted = async (): Promise<unknown> =>
      admission?.enter() ?? await Promise.try(call).finally(admission?.leave);
    // The mediator answers with a stream or a promise as the method's kind says.
    return (answersWithStream(method) ? call() : admitted()) as never;
  };
}
