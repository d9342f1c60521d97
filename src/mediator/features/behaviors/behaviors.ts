import type { Behavior } from "../../declare/behavior.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { asStream, mapResponses, wrapStream } from "../../dispatch/streams.ts";
import { Cancellation } from "../../time/cancellation.ts";
import { buildAnswer } from "../../values/messages.ts";
import { isResult, ok, type Result } from "../../values/result.ts";
import type { Attach, Step } from "../feature.ts";
import { replySoFar } from "../headers/headers.ts";
import { toRouteResult } from "../routes/responses.ts";

/** Makes a step of a behavior that an application or a module has declared. */
export function attachBehavior({ name, before, options }: Behavior): Attach {
  return ({ info }, next) => {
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
        // A task may have no request.
        request ?? {},
        invocation.context,
        (other, { signal } = {}) => {
          // The behavior may recover from a failure, whose cookies must not go out with the success.
          const cookies = replySoFar(invocation)?.cookies;
          const undo = (): void => replySoFar(invocation)?.undoCookies(cookies);
          return rest(other ?? request, invocation, signal).then(
            (result) => (result.ok || undo(), result),
            (error) => (undo(), invocation.expectedFailure(error)),
          );
        },
      );
      if (info.route) return toRouteResult(result, `The behavior "${name}" of ${info.name}`);
      if (!isResult(result)) {
        throw new TypeError(`The behavior "${name}" must return a result, such as that of next().`);
      }
      if (!output) return result;
      // A behavior may have made or changed the response, so it is checked as a handler's is.
      return mapResponses(
        streaming ? asStream(result) : result,
        streaming,
        (item) => item.ok ? ok(buildAnswer(output, item.value)) : item,
      );
    };
    if (before !== "deadline") return run;
    return (request, invocation) => watching(invocation.cancellation, streaming, () => run(request, invocation));
  };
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
