import type { Feature } from "../feature.ts";
import { anyone } from "./rules.ts";

export const access: Feature = {
  name: "access",
  options: { access: {} },
  *check({ spec }) {
    if (typeof spec.access?.check !== "function") {
      yield "has no access rule. Give one, such as access: authenticated, or access: anyone to open it.";
    }
  },
  create: () => ({ spec }, next) => {
    if (spec.access === anyone) return next;
    return async (request, invocation) => {
      const verdict = spec.access.check(invocation.context, invocation.dispatch.origin);
      return (verdict instanceof Promise ? await verdict : verdict) ?? await next(request, invocation);
    };
  },
};
