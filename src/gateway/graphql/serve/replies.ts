// An HTTP response has begun before a subscription's handler or a deferred field runs, and a WebSocket has none.
import type { ExecutionResult } from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
import type { Sent } from "../../../mediator/features/headers/reply.ts";
import type { Logger } from "../../../mediator/observe/log.ts";
import { exchangeOf } from "../execute/context.ts";

/** A result with what its operations have set, as `extensions.headers`. */
export function withReply<R extends ExecutionResult>(result: R, sent: Sent | undefined, log: Logger): R {
  if (!sent) return result;
  if (sent.cookies.length > 0) {
    log.warn(
      "A cookie was not sent, since a subscription, a deferred field or a WebSocket cannot carry one. " +
        "Set it over plain HTTP.",
    );
  }
  const entries = [...sent.headers, ...sent.trailers];
  if (entries.length === 0) return result;
  const headers = Object.fromEntries(new Headers(entries));
  // On a WebSocket, a result without data is sent as its errors alone.
  if (!("data" in result) && result.errors?.[0]) result.errors[0].extensions.headers = headers;
  return { ...result, extensions: { ...result.extensions, headers } };
}

/** Sends a subscription's headers with its first event, and the rest with its failure, as another process gives them. */
export function useSubscriptionReplies(log: Logger): Plugin {
  return {
    onSubscribe: ({ args: { contextValue } }) => ({
      onSubscribeResult({ result, setResult }) {
        const { wire } = exchangeOf(contextValue);
        if (!isAsyncIterable(result)) return setResult(withReply(result, wire.take(true), log));
        wire.streaming = true;
        let first = true;
        return {
          onNext({ result, setResult }) {
            const failed = Boolean(result.errors) && wire.failed;
            if (first || failed) setResult(withReply(result, wire.take(failed), log));
            first = false;
          },
        };
      },
    }),
  };
}
