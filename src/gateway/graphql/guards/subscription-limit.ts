import type { ExecutionResult } from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
import type { OpenStreams } from "../../intake/open-streams.ts";
import { exchangeOf } from "../execute/context.ts";
import { toGraphqlError } from "../execute/errors.ts";

/** Counts each subscription, generated or hand-written, among the open streams. */
export function useSubscriptionLimit(streams: OpenStreams): Plugin {
  return {
    onSubscribe({ subscribeFn, setSubscribeFn, args: { contextValue } }) {
      setSubscribeFn(async (args) => {
        const exchange = exchangeOf(contextValue);
        const release = streams.take(exchange.signal);
        if (!release) return { errors: [toGraphqlError(streams.full, exchange.origin.requestId)] };
        let result: ExecutionResult | AsyncIterable<ExecutionResult> | undefined;
        try {
          result = await subscribeFn(args);
        } finally {
          if (!isAsyncIterable(result)) release();
        }
        return isAsyncIterable(result) ? releasing(result, release) : result;
      });
    },
  };
}

/** A generator would not do: its `return` waits behind a pending `next`. */
function releasing<T>(results: AsyncIterable<T>, release: () => void): AsyncIterableIterator<T> {
  const source = results[Symbol.asyncIterator]();
  const iterator: AsyncIterableIterator<T> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () =>
      source.next().then((step) => (step.done && release(), step), (error) => {
        release();
        throw error;
      }),
    async return() {
      release();
      return await source.return?.() ?? { done: true, value: undefined };
    },
  };
  return iterator;
}
