import { fail, type Failed } from "../../mediator/values/result.ts";

export const SHUTTING_DOWN: Failed = fail("UNAVAILABLE", "SHUTTING_DOWN", "The server is stopping. Try again.");
const OVERLOADED = fail("UNAVAILABLE", "OVERLOADED", "The server has too many requests in flight. Try again.", {
  retryAfterMs: 1000,
});

/** Counts the requests in flight. It refuses those beyond a limit, and all once it is closed. */
export class Admission {
  readonly #limit: number;
  #inFlight = 0;
  #drained: PromiseWithResolvers<void> | undefined;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Lets a request in, which must then `leave`, or says why not. */
  enter(): Failed | undefined {
    if (this.#drained) return SHUTTING_DOWN;
    if (this.#inFlight >= this.#limit) return OVERLOADED;
    this.#inFlight++;
    return undefined;
  }

  readonly leave = (): void => {
    if (--this.#inFlight === 0) this.#drained?.resolve();
  };

  /** Resolves when the last request has left. */
  close(): Promise<void> {
    this.#drained ??= Promise.withResolvers();
    if (this.#inFlight === 0) this.#drained.resolve();
    return this.#drained.promise;
  }
}
