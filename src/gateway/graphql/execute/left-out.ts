import type { ExecutionResult } from "graphql";
import { handleStreamOrSingleExecutionResult, type Plugin } from "graphql-yoga";
import { exchangeOf } from "./context.ts";

/** A result with an error for each item that was left out of a list, since a null there would take its parents with it. */
export function withLeftOut<R extends ExecutionResult>(result: R, context: unknown): R {
  const errors = exchangeOf(context).takeLeftOut();
  return errors ? { ...result, errors: [...result.errors ?? [], ...errors] } : result;
}

export function useLeftOut(): Plugin {
  const add = (payload: Parameters<typeof handleStreamOrSingleExecutionResult>[0]) =>
    handleStreamOrSingleExecutionResult(
      payload,
      // The parts of a deferred answer get theirs when they are made.
      ({ args, result, setResult }) => setResult("hasNext" in result ? result : withLeftOut(result, args.contextValue)),
    );
  return { onExecute: () => ({ onExecuteDone: add }), onSubscribe: () => ({ onSubscribeResult: add }) };
}
