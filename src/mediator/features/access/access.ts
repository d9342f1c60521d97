import { anyone } from "./rules.ts";
import type { Attach } from "../../declare/behavior.ts";

export const access: Attach = ({ spec }, next) => {
  if (spec.access === anyone) return next;
  return async (request, invocation) => {
    const verdict = spec.access.check(invocation.context, invocation.dispatch.origin);
    return (verdict instanceof Promise ? await verdict : verdict) ?? await next(request, invocation);
  };
};
