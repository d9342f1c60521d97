import { SIGN_IN, verdictOf } from "../access/rules.ts";
import type { Attach, Step } from "../../declare/behavior.ts";
import { writes } from "../../dispatch/endpoint.ts";
import { fail, isFailed } from "../../values/result.ts";
import { withWork } from "../transaction/transaction.ts";

/** Loads the thing that a request is about, once, and asks whether the caller may touch it. */
export const resourcePolicy: Attach = (endpoint, next) => {
  const { resource } = endpoint.spec;
  if (!resource) return next;
  const reason = `${resource.name.replace(/\W+|(?<=[a-z\d])(?=[A-Z])/g, "_").toUpperCase()}_NOT_FOUND`;
  const notFound = fail("NOT_FOUND", reason, `No such ${resource.name}`);

  const authorize: Step = async (request, invocation) => {
    const loaded = await resource.load(request, invocation.context);
    if (loaded === undefined || loaded === null) return notFound;
    const refusal = isFailed(loaded)
      ? loaded
      : resource.allow && verdictOf(await resource.allow(loaded, invocation.context), resource.name);
    if (!refusal) return await next(request, invocation.derive({ resource: loaded }));
    if (refusal.failure.code !== "PERMISSION_DENIED") return refusal;
    return resource.hide ? notFound : invocation.caller ? refusal : SIGN_IN;
  };
  // A command's transaction starts here, so that what was checked cannot change before the handler writes.
  return writes(endpoint)
    ? (request, invocation) => withWork(invocation, (inner) => authorize(request, inner))
    : authorize;
};
