import type { RequestBody } from "../../../mediator/features/routes/exchange.ts";
import { type Cancellation, CANCELLED } from "../../../mediator/time/cancellation.ts";
import { type Failed, FailureError, isFailed } from "../../../mediator/values/result.ts";
import type { BodyTimer } from "./body-timer.ts";
import { malformed } from "./message-size.ts";
import { tooLarge } from "./plain-body.ts";

export interface StreamLimits {
  readonly maxBytes: number;
  /** The `Content-Length`, or 0. */
  readonly declaredBytes: number;
  /** How long the sender may keep a reader waiting for the next chunk. */
  readonly bodyTimer: BodyTimer;
  /** Is cancelled if the body is too large, too slow or cut off, so that no handler can take a part for the whole. */
  readonly lifetime: Cancellation;
}

const CUT_SHORT = malformed("The body is shorter than its Content-Length");

/** A body that is read only as fast as its reader asks for it, and is never held. */
export class StreamedBody implements RequestBody {
  tap: RequestBody["tap"];
  started = false;
  readonly #source: AsyncIterator<Uint8Array>;
  readonly #limits: StreamLimits;
  #size = 0;

  constructor(source: AsyncIterator<Uint8Array>, limits: StreamLimits) {
    this.#source = source;
    this.#limits = limits;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    const { maxBytes, declaredBytes, bodyTimer, lifetime } = this.#limits;
    this.started = true;
    const step = lifetime.check() ?? await bodyTimer.race(lifetime.race(this.#source.next()))
      .catch((error) => error instanceof FailureError ? error.failed : CANCELLED);
    if (isFailed(step)) this.refuse(step);
    if (step.done) return this.#size < declaredBytes ? this.refuse(CUT_SHORT) : step;
    if ((this.#size += step.value.length) > maxBytes) this.refuse(tooLarge(maxBytes));
    if (this.tap) await this.tap(step.value);
    return step;
  }

  refuse(failed: Failed): never {
    this.#limits.lifetime.cancel(failed);
    throw new FailureError(failed);
  }
}
