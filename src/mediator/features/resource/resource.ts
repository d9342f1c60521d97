import type { Context } from "../../declare/context.ts";
import type { OptionNames } from "../../declare/options.ts";
import { type Endpoint, writes } from "../../dispatch/endpoint.ts";
import { type Awaitable, fail, type Failed, isFailed } from "../../values/result.ts";
import { signIn, verdictOf } from "../access/rules.ts";
import type { Feature, Step } from "../feature.ts";
import { noting } from "../headers/noting.ts";
import { withWork } from "../transaction/transaction.ts";
import type { Validated } from "../validation/request-types.ts";

/** How to load the thing that a request is about, and who may touch it. */
export interface Resource<Request = never, Loaded = unknown> {
  /** Such as `"order"`, which gives the reason `ORDER_NOT_FOUND`. */
  readonly name: string;
  /** A failure that it returns, such as that of a `call`, is the answer. */
  load(request: Request, context: Context): Awaitable<Loaded | Failed | null | undefined>;
  /** Default: whoever passes the operation's `access`. */
  allow?(resource: NoInfer<Loaded>, context: Context): Awaitable<boolean | Failed>;
  /** Answers `NOT_FOUND` in place of `PERMISSION_DENIED`, so that a refusal does not prove that it exists. */
  readonly hide?: boolean;
}

/** Declares a resource policy that several operations can share. */
export function resource<Request, Loaded>(options: Resource<Request, Loaded>): Resource<Request, Loaded> {
  return options;
}

declare module "../../declare/operation.ts" {
  interface Declarations<M, NeedsUser, V, Loaded> {
    readonly resource?: Resource<Validated<M, V>, Loaded>;
  }
  interface Spec {
    readonly resource?: Resource<unknown>;
  }
}

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    readonly resource?: unknown;
  }
}

const fields: OptionNames<Resource> = { name: true, load: true, allow: true, hide: true };

export const resourcePolicy: Feature = {
  name: "resource",
  options: { resource: { fields, needsOneRequest: true } },
  context: { resource: ({ frame }) => frame.resource },
  create: () => loading,
};

/** Loads the thing that a request is about, once, and asks whether the caller may touch it. */
function loading(endpoint: Endpoint, next: Step): Step {
  const { resource } = endpoint.spec;
  if (!resource) return next;
  const reason = `${resource.name.replace(/\W+|(?<=[a-z\d])(?=[A-Z])/g, "_").toUpperCase()}_NOT_FOUND`;
  const notFound = fail("NOT_FOUND", reason, `No such ${resource.name}`);

  const authorize: Step = async (request, invocation) => {
    const loaded = await resource.load(request, noting(invocation).context);
    if (loaded === undefined || loaded === null) return notFound;
    const refusal = isFailed(loaded)
      ? loaded
      : resource.allow && verdictOf(await resource.allow(loaded, invocation.context), resource.name);
    if (!refusal) return await next(request, invocation.derive({ resource: loaded }));
    if (refusal.failure.code !== "PERMISSION_DENIED") return refusal;
    return resource.hide ? notFound : invocation.caller ? refusal : signIn(invocation.dispatch.origin);
  };
  // A command's transaction starts here, so that what was checked cannot change before the handler writes.
  return writes(endpoint)
    ? (request, invocation) => withWork(invocation, (inner) => authorize(request, inner))
    : authorize;
}
