import { type Cancellation, CANCELLED } from "../time/cancellation.ts";
import { type Failed, ok, type Result } from "../values/result.ts";

/** What a streaming operation answers with. A failure is always its last item. */
export type ResultStream<T = unknown> = AsyncIterable<Result<T>>;

export interface StreamHooks {
  /** Takes each item from `read`, and may replace it. `undefined` is the end. */
  pull?(read: () => Promise<Result<unknown> | undefined>): Promise<Result<unknown> | undefined>;
  /** Called once, however the stream ends: with its failure, with `CANCELLED` if the reader left, else with nothing. */
  end?(failed: Failed | undefined): void;
  /** Ends the stream even while nobody reads it. A reader that comes back still gets the failure. */
  readonly cancellation?: Cancellation;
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
  let readers = 0;
  let cancelled: Failed | undefined;
  const unread: Failed[] = [];
  // While a read is under way, it decides how the stream ends.
  const endIfCancelled = (): void => {
    if (!cancelled || ended || readers > 0) return;
    unread.push(cancelled);
    end(cancelled);
  };
  hooks.cancellation?.onCancel((failed) => {
    cancelled = failed;
    endIfCancelled();
  });
  const take = async (): Promise<Result<unknown> | undefined> => {
    readers++;
    try {
      const item = await (hooks.pull ? hooks.pull(read) : read());
      if (!item?.ok) end(item);
      return item;
    } finally {
      readers--;
      endIfCancelled();
    }
  };
  const iterator: AsyncIterableIterator<Result<unknown>> = {
    [Symbol.asyncIterator]: () => iterator,
    async next() {
      const item = ended ? unread.pop() : await take();
      return item ? { done: false, value: item } : { done: true, value: undefined };
    },
    return() {
      unread.pop();
      end(CANCELLED);
      return Promise.resolve({ done: true, value: undefined });
    },
  };
  return ok(iterator);
}

/** Makes a stream of a single response, and leaves a stream or a failure as it is. */
export function asStream(result: Result<unknown>): Result<unknown> {
  if (!result.ok || Symbol.asyncIterator in Object(result.value)) return result;
  return ok((async function* () {
    yield result;
  })());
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
