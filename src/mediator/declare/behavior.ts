import { wrapStream } from "../dispatch/streams.ts";
import { type Awaitable, type Failed, type Failure, isFailed, isResult, type Result } from "../values/result.ts";
import type { Context, OperationInfo } from "./context.ts";
import { type OptionNames, refuseOther, refuseUnknown } from "./options.ts";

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
  readonly options: BehaviorOptions<unknown>;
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
  // `Request` is the author's claim about the operations that `when` selects.
  return { name, before, options: options as BehaviorOptions<unknown> };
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
