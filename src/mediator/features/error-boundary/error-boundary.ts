import { wrapStream } from "../../dispatch/streams.ts";
import type { Feature } from "../feature.ts";

declare module "../../dispatch/invocation.ts" {
  interface Dispatch {
    /** Set once the call has been answered with a failure. */
    failed?: boolean;
  }
}

/** Turns what is thrown into a failure that tells the caller nothing but the request id. */
export const errorBoundary: Feature = {
  name: "errorBoundary",
  create: () => ({ info }, next) => async (request, invocation) => {
    try {
      const result = await next(request, invocation);
      if (!result.ok) invocation.dispatch.failed = true;
      if (info.kind !== "stream") return result;
      return wrapStream(result, {
        pull: (read) => read().catch((error) => invocation.failureOf(error)),
        end: (failed) => invocation.dispatch.failed = failed !== undefined,
      });
    } catch (error) {
      invocation.dispatch.failed = true;
      return invocation.failureOf(error);
    }
  },
};
