// Deferred answers and Apollo's subscriptions, as `multipart/mixed`.
import type { ExecutionResult } from "graphql";
import { isAsyncIterable, type Plugin, processRegularResult } from "graphql-yoga";
import { exchangeOf } from "../execute/context.ts";
import { showError } from "../execute/error-format.ts";

interface Protocol {
  readonly boundary: string;
  /** The parameter that names it in the content type. */
  readonly spec: string;
  /** How often an empty part shows that the stream is alive. */
  readonly heartbeatMs?: number;
  wrap(result: ExecutionResult): object;
}

const DEFERRED = {
  "20220824": { boundary: "-", spec: "deferSpec=20220824", wrap: (part) => part },
  "v0.2": { boundary: "-", spec: "incrementalSpec=v0.2", wrap: (part) => part },
} satisfies Record<string, Protocol>;

const SUBSCRIPTION: Protocol = {
  boundary: "graphql",
  spec: "subscriptionSpec=1.0",
  heartbeatMs: 5000,
  // An event without data says that the stream itself has failed, which is no place in the query.
  wrap: (event) =>
    "data" in event || !event.errors
      ? { payload: event }
      : { payload: null, errors: event.errors.map(({ message, extensions }) => ({ message, extensions })) },
};
const NOT_STARTED: Protocol = { ...SUBSCRIPTION, heartbeatMs: undefined, wrap: (payload) => ({ payload }) };

/** It must come after the application's plugins, and before `useHttpRules`. */
export function useMultipart(): Plugin {
  const subscriptions = new WeakSet<object>();
  return {
    onSubscribe: ({ args }) => void subscriptions.add(exchangeOf(args.contextValue)),
    onResultProcess({ result, resultProcessor, serverContext, setResultProcessor }) {
      if (Array.isArray(result)) return;
      const exchange = exchangeOf(serverContext);
      const { deferred, multipartSubscription } = exchange.formats ?? {};
      // An invalid operation may have been meant as a subscription too.
      const isRefused = resultProcessor !== processRegularResult && !deferred && "errors" in result;
      const protocol = subscriptions.has(exchange) || isRefused
        ? multipartSubscription && (isAsyncIterable(result) ? SUBSCRIPTION : NOT_STARTED)
        : deferred?.multipart && isAsyncIterable(result) && DEFERRED[deferred.spec];
      if (protocol) setResultProcessor((final) => respond(final as ExecutionResult, protocol), "multipart/mixed");
    },
  };
}

function respond(results: ExecutionResult | AsyncIterable<ExecutionResult>, protocol: Protocol): Response {
  const { boundary, spec, heartbeatMs, wrap } = protocol;
  const source = isAsyncIterable<ExecutionResult>(results) ? results[Symbol.asyncIterator]() : [results].values();
  const encoder = new TextEncoder();
  const delimiter = `\r\n--${boundary}`;
  // A client hands on a part once it sees the delimiter after it.
  const partOf = (json: object): Uint8Array =>
    encoder.encode(`\r\nContent-Type: application/json; charset=utf-8\r\n\r\n${JSON.stringify(json)}${delimiter}`);
  let heartbeat: ReturnType<typeof setInterval> | undefined;
  const body = new ReadableStream<Uint8Array>({
    start(controller) {
      controller.enqueue(encoder.encode(delimiter));
      if (!heartbeatMs) return;
      controller.enqueue(partOf({}));
      heartbeat = setInterval(() => controller.desiredSize! > 0 && controller.enqueue(partOf({})), heartbeatMs);
    },
    async pull(controller) {
      try {
        const { done, value } = await source.next();
        if (!done) return controller.enqueue(partOf(wrap(withoutInternals(value))));
        clearInterval(heartbeat);
        controller.enqueue(encoder.encode("--\r\n"));
        controller.close();
      } catch (error) {
        await stop();
        throw error;
      }
    },
    cancel: () => stop(),
  });
  const stop = async (): Promise<void> => {
    clearInterval(heartbeat);
    await source.return?.();
  };
  return new Response(body, {
    headers: {
      "content-type": `multipart/mixed; boundary="${boundary}"; ${spec}`,
      // Compression, and nginx's buffer, would hold parts back.
      "cache-control": "private, no-cache, no-transform",
      "x-accel-buffering": "no",
    },
  });
}

function withoutInternals(result: ExecutionResult): ExecutionResult {
  const { http: _status, ...extensions } = result.extensions ?? {};
  const errors = result.errors?.map(showError);
  return { ...result, errors, extensions: Object.keys(extensions).length > 0 ? extensions : undefined };
}
