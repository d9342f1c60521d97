// A subscription's HTTP response has begun before its handler runs, and a WebSocket has none.
import type { ExecutionResult } from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
import type { Sent } from "../../../mediator/features/headers/reply.ts";
import type { Logger } from "../../../mediator/observe/log.ts";
import { exchangeOf } from "../execute/context.ts";

/** A result with what its operations have set, as `extensions.headers`. */
export function withReplies<R extends ExecutionResult>(result: R, replies: (Sent | undefined)[], log: Logger): R {
  if (replies.some((sent) => sent?.cookies.length)) {
    log.warn("A cookie was not sent, since a subscription or a WebSocket cannot carry one. Set it over plain HTTP.");
  }
  const entries = replies.flatMap((sent) => sent ? [...sent.headers, ...sent.trailers] : []);
  if (entries.length === 0) return result;
  return { ...result, extensions: { ...result.extensions, headers: Object.fromEntries(new Headers(entries)) } };
}

/** Sends what a subscription has set with its next event. */
export function useSubscriptionReplies(log: Logger): Plugin {
  return {
    onSubscribe: ({ args: { contextValue } }) => ({
      onSubscribeResult({ result }) {
        if (!isAsyncIterable(result)) return;
        const { wire } = exchangeOf(contextValue);
        // Where the module is in this process, some steps have run already.
        let early = wire.take(true);
        return {
          onNext({ result, setResult }) {
            if (wire.replied) setResult(withReplies(result, [early, wire.take(true)], log));
            early = undefined;
          },
        };
      },
    }),
  };
}
