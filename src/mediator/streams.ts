import { CANCELLED } from "./cancellation.ts";
import { type Failed, ok, type Result } from "./result.ts";

/** What a streaming operation answers with. A failure is always its last item. */
export type ResultStream<T = unknown> = AsyncIterable<Result<T>>;

export interface StreamHooks {
  /** Takes each item from `read`, and may replace it. `undefined` is the end. */
  pull?(read: () => Promise<Result<unknown> | undefined>): Promise<Result<unknown> | undefined>;
  /** Called once, however the stream ends: with its failure, with `CANCELLED` if the reader left, else with nothing. */
  end?(failed: Failed | undefined): void;
}

/**
 * Wraps the stream inside a result. A generator would not do: its `finally` does not run if it never started, and its
 * `return` waits behind a pending `next`.
 */
export function wrapStream(result: Result<unknown>, hooks: StreamHooks): Result<unknown> {
  if (!result.ok) {
    hooks.end?.(result);
    return result;
  }
  // Only streaming operations come here.
  const source = (result.value as ResultStream)[Symbol.asyncIterator]();
  const read = async (): Promise<Result<unknown> | undefined> => {
    const step = await source.next();
    return step.done ? undefined : step.value;
  };
  let ended = false;
  const end = (failed: Failed | undefined): void => {
    if (ended) return;
    ended = true;
    source.return?.().catch(() => {});
    hooks.end?.(failed);
  };
  const iterator: AsyncIterableIterator<Result<unknown>> = {
    [Symbol.asyncIterator]: () => iterator,
    async next() {
      const item = ended ? undefined : await (hooks.pull ? hooks.pull(read) : read());
      if (ended || !item?.ok) end(item?.ok ? undefined : item);
      return item ? { done: false, value: item } : { done: true, value: undefined };
    },
    return() {
      end(CANCELLED);
      return Promise.resolve({ done: true, value: undefined });
    },
  };
  return ok(iterator);
}

/** Applies `map` to a response, or to each response of a stream. */
export function mapResponses(
  result: Result<unknown>,
  streaming: boolean,
  map: (item: Result<unknown>) => Result<unknown>,
): Result<unknown> {
  if (!streaming || !result.ok) return map(result);
  return wrapStream(result, { pull: (read) => read().then((item) => item && map(item)) });
}

/** Applies `map` to each request of a client stream. */
export async function* mapRequests(requests: unknown, map: (request: unknown) => unknown): AsyncIterable<unknown> {
  for await (const request of requests as AsyncIterable<unknown>) yield await map(request);
}

/** A stream that starts when it is first read, and whose only item is the refusal if it is refused. */
export function flattenStream(start: (signal: AbortSignal) => Promise<Result<unknown>>): ResultStream {
  const left = new AbortController();
  let source: Promise<AsyncIterator<Result<unknown>> | Iterator<Result<unknown>>> | undefined;
  const iterator: AsyncIterableIterator<Result<unknown>> = {
    [Symbol.asyncIterator]: () => iterator,
    async next() {
      source ??= start(left.signal).then((result) =>
        result.ok ? (result.value as ResultStream)[Symbol.asyncIterator]() : [result].values()
      );
      return await (await source).next();
    },
    async return() {
      left.abort();
      await (await source)?.return?.();
      return { done: true, value: undefined };
    },
  };
  return iterator;
}
