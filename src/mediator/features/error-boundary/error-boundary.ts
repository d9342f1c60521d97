import type { Attach } from "../../declare/behavior.ts";
import { wrapStream } from "../../dispatch/streams.ts";

/** Turns what is thrown into a failure that tells the caller nothing but the request id. */
export const errorBoundary: Attach = ({ info }, next) => async (request, invocation) => {
  try {
    const result = await next(request, invocation);
    if (info.kind !== "stream") return result;
    return wrapStream(result, { pull: (read) => read().catch((error) => invocation.failureOf(error)) });
  } catch (error) {
    return invocation.failureOf(error);
  }
};
