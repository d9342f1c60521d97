// A browser reads no answer until it has sent its whole request, so a body that nobody reads would keep a refusal from it.
import { after } from "../../../mediator/time/timer.ts";
import type { ArrivingBytes } from "./arriving-bytes.ts";
import type { BodyTimer } from "./body-timer.ts";

export interface BodyLimits {
  readonly bodyTimer: BodyTimer;
  readonly arriving: ArrivingBytes;
  /** Aborts when the application begins to stop. */
  readonly stopping: AbortSignal;
}

/** How much is read before the connection is broken off. Chromium then drops an answer whose status is 200. */
const MAX_BYTES = 1 << 30;
/** A chunk counts as at least this much, since tiny ones cost more than their bytes. */
const CHUNK_BYTES = 4096;

/** A request's body, which its reader may leave at any point. */
export class IncomingBody implements AsyncIterableIterator<Uint8Array> {
  readonly #limits: BodyLimits;
  /** Absent once the body has ended or is being discarded. */
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #discarded = false;
  /** Settles when `discard` has nothing left to do. */
  gone: Promise<void> | undefined;

  constructor({ body }: Request, limits: BodyLimits) {
    this.#reader = body?.getReader();
    this.#limits = limits;
  }

  get ended(): boolean {
    return !this.#reader;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    const step = await this.#reader?.read();
    // What is left must not pass for the whole.
    if (this.#discarded) throw new Error("The request has been answered");
    if (step && !step.done) return step;
    this.#reader = undefined;
    return { done: true, value: undefined };
  }

  /** Reads what is left in the background, keeping none of it, until it has been too much or has taken too long. */
  discard(): void {
    const reader = this.#reader;
    if (!reader) return;
    [this.#reader, this.#discarded] = [undefined, true];
    const { bodyTimer, stopping } = this.#limits;
    const hangUp = (): void => void reader.cancel().catch(() => {});
    const stopTimer = after(bodyTimer.timeoutMs, hangUp);
    stopping.addEventListener("abort", hangUp);
    const read = async (): Promise<void> => {
      for (let left = MAX_BYTES; left > 0 && !stopping.aborted;) {
        const { done, value } = await reader.read();
        if (done) return;
        left -= Math.max(value.length, CHUNK_BYTES);
      }
      hangUp();
    };
    // A read fails when the sender has left.
    this.gone = read().catch(() => {}).finally(() => (stopTimer(), stopping.removeEventListener("abort", hangUp)));
  }
}
