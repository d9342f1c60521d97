import { sleep } from "../../../mediator/time/sleep.ts";
import type { Admission } from "../../intake/admission.ts";
import { exchangeOf } from "../execute/context.ts";
import { type Part, withLeftOutInPart } from "./parts.ts";

export interface RunOptions {
  readonly context: unknown;
  readonly admission: Admission;
  /** Whether each part waits for the client to read the one before, as those of a list without an end must. */
  readonly paced: boolean;
}

/**
 * Keeps a request in flight until its last part is made, or its client leaves. The parts do not wait for the client:
 * that keeps the joins of one level in one batch, and a client that does not read holds no more than with JSON.
 */
export function runAhead(results: AsyncIterable<Part>, options: RunOptions): AsyncIterableIterator<Part> {
  const { context, admission, paced } = options;
  const exchange = exchangeOf(context);
  const source = results[Symbol.asyncIterator]();
  const left = new AbortController();
  let ended = false;
  const end = (): void => {
    if (!ended) admission.leave();
    ended = true;
    exchange.signal.removeEventListener("abort", stop);
  };
  const stop = (): void => {
    if (ended) return;
    end();
    left.abort();
    source.return?.().catch(() => {});
  };
  admission.stay();
  exchange.cancelWith(left.signal);
  exchange.signal.addEventListener("abort", stop);
  if (exchange.signal.aborted) stop();

  let count = 0;
  const reader = new ReadableStream<Part>({
    async pull(controller) {
      try {
        // The first part goes out before deferred work takes the thread, or sets a header.
        if (count++ === 1) await sleep(0);
        const step = ended ? undefined : await source.next();
        if (step && !step.done && !ended) return controller.enqueue(withLeftOutInPart(step.value, context));
        end();
        controller.close();
      } catch (error) {
        stop();
        throw error;
      }
    },
    cancel: stop,
  }, { highWaterMark: paced ? 1 : Infinity }).getReader();
  const parts: AsyncIterableIterator<Part> = {
    [Symbol.asyncIterator]: () => parts,
    next: () => reader.read() as Promise<IteratorResult<Part>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
  return parts;
}
