import type { Context } from "../../declare/context.ts";
import { type ContextFor, takesStream } from "../../declare/operation.ts";
import type { Endpoint } from "../../dispatch/endpoint.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { mapRequests } from "../../dispatch/streams.ts";
import type { RequestOf } from "../../values/messages.ts";
import {
  type Awaitable,
  type Failed,
  FailureError,
  invalid,
  isFailed,
  isResult,
  ok,
  type Result,
  type Violation,
} from "../../values/result.ts";
import type { Feature, Step } from "../feature.ts";
import type { Fitting, Validated } from "./request-types.ts";
import { validate, type Validator } from "./validator.ts";

declare module "../../declare/operation.ts" {
  interface Declarations<M, NeedsUser, V, Loaded> {
    /** A Valibot schema over the request's fields. */
    readonly input?: Fitting<V, RequestOf<M>>;
    /** Rules that need a look-up. They run only on a request that passed `input`. */
    validate?(
      request: Validated<M, V>,
      context: ContextFor<Context, NeedsUser>,
    ): Awaitable<readonly Violation[] | Failed | undefined | void>;
  }
  interface Spec {
    readonly input?: Validator;
    validate?(request: unknown, context: Context): Awaitable<readonly Violation[] | Failed | undefined | void>;
  }
}

export const validation: Feature = {
  name: "validation",
  options: { input: {}, validate: {} },
  *check({ spec: { input } }) {
    if (input && input.kind !== "schema") yield "has an input that is no Valibot schema. Use v.object({ ... }).";
  },
  create: () => validating,
};

/** Checks the request's shape first, so that invalid input costs no look-up. */
function validating({ info: { method, name }, spec }: Endpoint, next: Step): Step {
  const { input } = spec;
  if (!(input || spec.validate)) return next;

  const check = async (request: unknown, invocation: Invocation): Promise<Result<unknown>> => {
    const parsed = input ? await validate(input, method?.input, request) : ok(request);
    if (!parsed.ok || !spec.validate) return parsed;
    const verdict: unknown = await spec.validate(parsed.value, invocation.context);
    if (isFailed(verdict)) return verdict;
    if (Array.isArray(verdict)) return verdict.length > 0 ? invalid(verdict) : parsed;
    if (verdict === undefined || verdict === null || (isResult(verdict) && verdict.ok)) return parsed;
    // Such as `false`, or a violation outside a list, which must not pass for consent.
    throw new TypeError(`The validate of ${name} must return a list of violations, a failure or nothing.`);
  };

  if (takesStream(method)) {
    return (requests, invocation) =>
      next(
        mapRequests(requests, async (request) => {
          const checked = await check(request, invocation);
          if (!checked.ok) throw new FailureError(checked);
          return checked.value;
        }),
        invocation,
      );
  }
  const waits = !input || input.async || spec.validate;
  return async (request, invocation) => {
    const checked = waits
      ? await check(request, invocation)
      : validate(input, method?.input, request) as Result<unknown>;
    return checked.ok ? await next(checked.value, invocation) : checked;
  };
}
