import { Cancellation } from "../time/cancellation.ts";
import type { Context, OperationInfo } from "./context.ts";
import type { Endpoint } from "../dispatch/endpoint.ts";
import type { Invocation } from "../dispatch/invocation.ts";
import { buildMessage } from "../values/messages.ts";
import { type OptionNames, refuseOther, refuseUnknown } from "./options.ts";
import { type Awaitable, type Failed, type Failure, isFailed, isResult, ok, type Result } from "../values/result.ts";
import { asStream, mapResponses, wrapStream } from "../dispatch/streams.ts";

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

const PLACEMENT: OptionNames<Placement> = { name: true, before: true, when: true };

/** The options that a special kind of behavior shares with all others. `own` names its function. */
function placementOf(options: Placement, own: string): Placement {
  refuseUnknown(`The behavior "${options.name}"`, options, { ...PLACEMENT, [own]: true });
  return { name: options.name, before: options.before, when: options.when?.bind(options) };
}

/** Runs the rest of the pipeline. It may be called again, with another request, and with a signal that also cancels it. */
export type Next<Request> = (request?: Request, options?: { signal?: AbortSignal }) => Promise<Result<unknown>>;

export interface BehaviorOptions<Request> extends Placement {
  handle(request: Request, context: Context, next: Next<Request>): Awaitable<Result<unknown>>;
}

/** Code that runs around operations. List it in the `behaviors` of an application or a module. */
export function behavior<Request = Record<string, unknown>>(options: BehaviorOptions<Request>): Behavior {
  const { name, before = "resource" } = options;
  refuseUnknown(`The behavior "${name}"`, options, { ...PLACEMENT, handle: true });
  refuseOther(`The behavior "${name}"`, "before", before, STAGES);
  const attach: Attach = ({ info }, next) => {
    if (options.when && !options.when(info)) return next;
    const streaming = info.kind === "stream";
    const output = info.method?.output;

    const rest = (request: unknown, invocation: Invocation, signal?: AbortSignal): Promise<Result<unknown>> => {
      // Outside the deadline, each attempt has a timeout of its own, and the behavior outlives it.
      if (!signal && before !== "deadline") return next(request, invocation);
      const { interruption } = invocation.frame;
      const cancellation = new Cancellation({ parent: interruption ?? invocation.cancellation, signal });
      const inner = invocation.derive(interruption ? { interruption: cancellation } : { cancellation });
      return watching(cancellation, streaming, () => next(request, inner));
    };
    const run: Step = async (request, invocation) => {
      const result = await options.handle(
        // `Request` is the author's claim about the operations that `when` selects. A task may have no request.
        (request ?? {}) as Request,
        invocation.context,
        (other, { signal } = {}) =>
          rest(other ?? request, invocation, signal).catch((error) => invocation.expectedFailure(error)),
      );
      if (!isResult(result)) {
        throw new TypeError(`The behavior "${name}" must return a result, such as that of next().`);
      }
      if (!output) return result;
      // A behavior may have made or changed the response, so it is checked as a handler's is.
      return mapResponses(
        streaming ? asStream(result) : result,
        streaming,
        (item) => item.ok ? ok(buildMessage(output, item.value)) : item,
      );
    };
    if (before !== "deadline") return run;
    return (request, invocation) => watching(invocation.cancellation, streaming, () => run(request, invocation));
  };
  return { name, before, attach };
}

/** Keeps a cancellation following its sources until `run`, or the stream that it answers with, has ended. */
async function watching(
  cancellation: Cancellation,
  streaming: boolean,
  run: () => Promise<Result<unknown>>,
): Promise<Result<unknown>> {
  const unwatch = cancellation.watch();
  let result: Result<unknown> | undefined;
  try {
    result = await run();
  } finally {
    if (!result || !streaming) unwatch();
  }
  return streaming ? wrapStream(result, { end: unwatch }) : result;
}

/** Runs before the operation, and stops it by returning a failure. */
export function preProcessor<Request = Record<string, unknown>>(
  options: Placement & { run(request: Request, context: Context): Awaitable<Failed | void> },
): Behavior {
  return behavior<Request>({
    ...placementOf(options, "run"),
    async handle(request, context, next) {
      const verdict = await options.run(request, context);
      return isFailed(verdict) ? verdict : await next();
    },
  });
}

/** Runs after the operation has succeeded, and on a stream after each response. */
export function postProcessor<Request = Record<string, unknown>, Response = unknown>(
  options: Placement & { run(request: Request, response: Response, context: Context): Awaitable<void> },
): Behavior {
  return behavior<Request>({
    ...placementOf(options, "run"),
    async handle(request, context, next) {
      const process = async <Item extends Result<unknown> | undefined>(item: Item): Promise<Item> => {
        if (item?.ok) await options.run(request, item.value as Response, context);
        return item;
      };
      const result = await next();
      if (context.operation.kind !== "stream") return await process(result);
      return wrapStream(result, { pull: (read) => read().then(process) });
    },
  });
}

/** What went wrong: an expected failure, or something thrown. */
export interface Problem {
  readonly failure?: Failure;
  readonly error?: unknown;
}

/**
 * Sees failures and thrown errors. It recovers by returning a result, and lets the problem pass by returning nothing.
 * On a stream, that result is the last item.
 */
export function errorHandler<Request = Record<string, unknown>>(
  options: Placement & {
    recover(problem: Problem, request: Request, context: Context): Awaitable<Result<unknown> | void>;
  },
): Behavior {
  return behavior<Request>({
    ...placementOf(options, "recover"),
    async handle(request, context, next) {
      let recovered = false;
      const recover = async (problem: Problem): Promise<Result<unknown> | undefined> => {
        const result = await options.recover(problem, request, context);
        if (!isResult(result)) return undefined;
        recovered = true;
        return result;
      };
      const guard = async <Item extends Result<unknown> | undefined>(
        pending: Promise<Item>,
      ): Promise<Item | Result<unknown>> => {
        let item: Item;
        try {
          item = await pending;
        } catch (error) {
          return await recover({ error }) ?? Promise.reject(error);
        }
        return isFailed(item) ? await recover({ failure: item.failure }) ?? item : item;
      };
      const result = await guard(next());
      if (recovered || context.operation.kind !== "stream") return result;
      return wrapStream(result, { pull: (read) => recovered ? Promise.resolve(undefined) : guard(read()) });
    },
  });
}
