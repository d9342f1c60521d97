import { after } from "../../../mediator/time/timer.ts";
import type { Watchlist } from "../../../mediator/time/watchlist.ts";
import { fail, type Failed, isFailed } from "../../../mediator/values/result.ts";

/** Limits how long a request's body may take to arrive. With a watchlist, only a slow one costs a timer. */
export class BodyTimer {
  readonly tooSlow: Failed;
  readonly #watchlist: Watchlist | undefined;

  constructor(readonly timeoutMs: number, watchlist: Watchlist | undefined) {
    this.#watchlist = watchlist;
    this.tooSlow = fail("DEADLINE_EXCEEDED", "BODY_TOO_SLOW", `The request did not arrive within ${timeoutMs} ms`);
  }

  /** Calls `expire` when the time is up, unless the function that it returns is called first. */
  start(expire: () => void, leftMs = this.timeoutMs): () => void {
    let stopTimer: (() => void) | undefined;
    const arm = (): void => void (stopTimer = after(leftMs, expire));
    const watched = this.#watchlist?.add(arm);
    if (!watched) arm();
    return () => stopTimer ? stopTimer() : watched!.arm = undefined;
  }

  /** What `reading` gives, or `tooSlow`. */
  race<T>(reading: Promise<T>, leftMs?: number): Promise<T | Failed> {
    return new Promise((resolve, reject) => {
      const stop = this.start(() => resolve(this.tooSlow), leftMs);
      reading.then((value) => (stop(), resolve(value)), (error) => (stop(), reject(error)));
    });
  }

  /** The same chunks, which throw `errorOf(tooSlow)` when the time is up. Leaving early does not cancel them. */
  timed(chunks: AsyncIterable<Uint8Array>, errorOf: (failed: Failed) => Error): AsyncIterable<Uint8Array> {
    const source = chunks[Symbol.asyncIterator]();
    const end = performance.now() + this.timeoutMs;
    const next = async (): Promise<IteratorResult<Uint8Array>> => {
      const left = end - performance.now();
      const step = left > 0 ? await this.race(source.next(), left) : this.tooSlow;
      if (isFailed(step)) throw errorOf(step);
      return step;
    };
    return { [Symbol.asyncIterator]: () => ({ next }) };
  }
}
