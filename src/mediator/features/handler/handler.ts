import type { CommandContext } from "../../declare/context.ts";
import type { Endpoint } from "../../dispatch/endpoint.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { wrapStream } from "../../dispatch/streams.ts";
import { Work } from "../../dispatch/work.ts";
import { type AnyMessage, buildAnswer } from "../../values/messages.ts";
import { type Awaitable, FailureError, isResult, ok, type Result } from "../../values/result.ts";
import type { Feature, Step } from "../feature.ts";
import { requestHeaders } from "../headers/noting.ts";
import { toRouteResult } from "../routes/responses.ts";
import { withWork } from "../transaction/transaction.ts";

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    readonly step?: unknown;
    /** Collects what the handler is doing, which can outlast a cancelled call. */
    readonly running?: Promise<unknown>[];
    /** Changes the handler's response, before any other step sees it. */
    readonly finish?: (response: AnyMessage) => void;
  }
}

/** The end of the pipeline: runs the handler, and makes a message of its answer before anything is committed. */
export const handler: Feature = {
  name: "handler",
  options: { handle: {}, onCancel: { kinds: ["command"] } },
  *check({ spec }) {
    if (typeof spec.handle !== "function") yield "has no handle function. Write one.";
  },
  context: { step: ({ frame }) => frame.step },
  create: () => handling,
};

function handling(endpoint: Endpoint): Step {
  const { info, spec } = endpoint;
  if (info.route) return handlingRoute(endpoint);
  const respond = responder(endpoint);

  if (info.kind === "stream") {
    return async (request, invocation) =>
      wrapStream(ok(await spec.handle(request, invocation.context)), {
        cancellation: invocation.cancellation,
        async pull(read) {
          const item = invocation.cancellation.check() ??
            await invocation.cancellation.race(reported(read(), invocation)).catch((error) =>
              invocation.expectedFailure(error)
            );
          return item && respond(item, invocation);
        },
      });
  }
  if (spec.onCancel) {
    return async (request, invocation) => respond(await finalizing(endpoint, request, invocation), invocation);
  }
  return async (request, invocation) => {
    const { cancellation } = invocation;
    const answer = cancellation.check() ?? spec.handle(request, invocation.context);
    if (isResult(answer)) return respond(answer, invocation);
    return respond(await cancellation.race(reported(Promise.resolve(answer), invocation)), invocation);
  };
}

/** A route's request in the pipeline is its path's parameters. Only its handler gets the web request. */
function handlingRoute({ info, spec }: Endpoint): Step {
  const subject = `The handler of ${info.name}`;
  return async (params, outer) => {
    const invocation = outer.derive({ params });
    const { cancellation, context, frame } = invocation;
    const exchange = frame.exchange!;
    exchange.follow(invocation);
    const run = async (): Promise<unknown> =>
      exchange.made(
        await spec.handle(exchange.incoming.toRequest(requestHeaders(invocation), context.signal), context),
      );
    return toRouteResult(cancellation.check() ?? await cancellation.race(reported(run(), invocation)), subject);
  };
}

/** Logs an error that a handler throws after it was cancelled, when nobody waits for it any more. */
function reported<T>(running: Promise<T>, invocation: Invocation): Promise<T> {
  invocation.frame.running?.push(running);
  running.catch((error) => invocation.cancellation.check() && invocation.failureOf(error));
  return running;
}

function responder({ info }: Endpoint): (answer: unknown, invocation: Invocation) => Result<unknown> {
  const { method } = info;
  return (answer, invocation) => {
    if (!method) return isResult(answer) ? answer : ok();
    if (!isResult(answer)) {
      throw new TypeError(`The handler of ${info.module}.${info.name} must return ok(...) or fail(...).`);
    }
    if (!answer.ok) return answer;
    const response = buildAnswer(method.output, answer.value) as AnyMessage;
    invocation.frame.finish?.(response);
    return ok(response);
  };
}

/** Runs a handler that has `onCancel`. Each of its steps is a savepoint, so an interrupted one leaves nothing. */
async function finalizing({ spec }: Endpoint, request: unknown, invocation: Invocation): Promise<unknown> {
  const interruption = invocation.frame.interruption!;
  const done: unknown[] = [];
  const steps: Promise<unknown>[] = [];

  const step = (body: (context: CommandContext) => Awaitable<unknown>): Promise<unknown> => {
    const run = async (inner: Invocation, work: Work): Promise<unknown> => {
      interruption.throwIfCancelled();
      const value = await interruption.race(reported(Promise.resolve(body(inner.context)), inner));
      const refusal = await work.settle(interruption);
      if (refusal) throw new FailureError(refusal);
      await work.commit();
      done.push(value);
      return value;
    };
    const running = withWork(interruptible, run, new Work(invocation.frame.work));
    steps.push(running);
    invocation.frame.work?.include(running);
    return running;
  };
  const interruptible: Invocation = invocation.derive({ cancellation: interruption, step });

  const handled = (async () => [await spec.handle(request, interruptible.context)])();
  const outcome = await interruption.race(reported(handled, interruptible)).catch((error) => {
    if (!interruption.check()) throw error;
  });
  if (Array.isArray(outcome) && ((outcome[0] as Result)?.ok || !interruption.check())) return outcome[0];
  await Promise.allSettled(steps);
  return await spec.onCancel!(request, done, invocation.context);
}
