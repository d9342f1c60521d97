import { Cancellation } from "./cancellation.ts";
import type { Context, OperationInfo } from "./context.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Invocation } from "./invocation.ts";
import { buildMessage } from "./messages.ts";
import { type Awaitable, type Failed, type Failure, FailureError, ok, type Result } from "./result.ts";
import { mapResponses, wrapStream } from "./streams.ts";

/** The rest of a pipeline. */
export type Step = (request: unknown, invocation: Invocation) => Promise<Result<unknown>>;

/** Wraps the rest of an endpoint's pipeline, once, at start-up. Returning `next` itself costs the endpoint nothing. */
export type Attach = (endpoint: Endpoint, next: Step) => Step;

/** The places in the pipeline, outermost first. Logging and the error boundary are outside them all. */
export const STAGES = [
  "deadline",
  "access",
  "rateLimit",
  "validation",
  "resource",
  "cache",
  "transaction",
  "handler",
] as const;

export type Stage = typeof STAGES[number];

export interface Behavior {
  readonly name: string;
  readonly before: Stage;
  readonly attach: Attach;
}

export interface Placement {
  readonly name: string;
  /** Default: `"resource"`, which is after access and validation, and outside the transaction. */
  readonly before?: Stage;
  /** Asked once for each operation, at start-up. Default: every operation. */
  when?(operation: OperationInfo): boolean;
}

/** Runs the rest of the pipeline. It may be called again, with another request, and with a signal that also cancels it. */
export type Next<Request> = (request?: Request, options?: { signal?: AbortSignal }) => Promise<Result<unknown>>;

export interface BehaviorOptions<Request> extends Placement {
  handle(request: Request, context: Context, next: Next<Request>): Awaitable<Result<unknown>>;
}

/** Code that runs around operations. List it in the `behaviors` of an application or a module. */
export function behavior<Request = Record<string, unknown>>(options: BehaviorOptions<Request>): Behavior {
  const attach: Attach = ({ info }, next) => {
    if (options.when && !options.when(info)) return next;
    const streaming = info.kind === "stream";
    return async (request, invocation) => {
      // `Request` is the author's claim about the operations that `when` selects.
      const result = await options.handle(
        request as Request,
        invocation.context,
        (other = request as Request, { signal } = {}) =>
          signal ? withSignal(signal, invocation, (inner) => next(other, inner)) : next(other, invocation),
      );
      const output = info.method?.output;
      // A behavior may have made or changed the response, so it is checked as a handler's is.
      return output
        ? mapResponses(result, streaming, (item) => item.ok ? ok(buildMessage(output, item.value)) : item)
        : result;
    };
  };
  return { name: options.name, before: options.before ?? "resource", attach };
}

async function withSignal(
  signal: AbortSignal,
  invocation: Invocation,
  run: (invocation: Invocation) => Promise<Result<unknown>>,
): Promise<Result<unknown>> {
  const { interruption } = invocation.frame;
  const cancellation = new Cancellation({ parent: interruption ?? invocation.cancellation, signal });
  const unwatch = cancellation.watch();
  let result: Result<unknown> | undefined;
  try {
    result = await run(invocation.derive(interruption ? { interruption: cancellation } : { cancellation }));
  } finally {
    if (!result || invocation.operation.kind !== "stream") unwatch();
  }
  return invocation.operation.kind === "stream" ? wrapStream(result, { end: unwatch }) : result;
}

/** Runs before the operation, and stops it by returning a failure. */
export function preProcessor<Request = Record<string, unknown>>(
  options: Placement & { run(request: Request, context: Context): Awaitable<Failed | void> },
): Behavior {
  return behavior<Request>({
    ...options,
    handle: async (request, context, next) => await options.run(request, context) || await next(),
  });
}

/** Runs after the operation has succeeded. */
export function postProcessor<Request = Record<string, unknown>, Response = unknown>(
  options: Placement & { run(request: Request, response: Response, context: Context): Awaitable<void> },
): Behavior {
  return behavior<Request>({
    ...options,
    async handle(request, context, next) {
      const result = await next();
      if (result.ok) await options.run(request, result.value as Response, context);
      return result;
    },
  });
}

/** What went wrong: an expected failure, or something thrown. */
export interface Problem {
  readonly failure?: Failure;
  readonly error?: unknown;
}

/** Sees failures and thrown errors. It recovers by returning a result, and lets the problem pass by returning nothing. */
export function errorHandler<Request = Record<string, unknown>>(
  options: Placement & {
    recover(problem: Problem, request: Request, context: Context): Awaitable<Result<unknown> | void>;
  },
): Behavior {
  return behavior<Request>({
    ...options,
    async handle(request, context, next) {
      let result: Result<unknown>;
      try {
        result = await next();
      } catch (error) {
        const failure = error instanceof FailureError ? error.failed.failure : undefined;
        const recovered = await options.recover({ error, failure }, request, context);
        if (recovered) return recovered;
        throw error;
      }
      return result.ok ? result : await options.recover({ failure: result.failure }, request, context) || result;
    },
  });
}
