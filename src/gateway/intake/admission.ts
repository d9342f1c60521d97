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

  /** Why a request would be refused now. */
  get refusal(): Failed | undefined {
    return this.#drained ? SHUTTING_DOWN : this.#inFlight >= this.#limit ? OVERLOADED : undefined;
  }

  /** Lets a request in, which must then `leave`, or says why not. */
  enter(): Failed | undefined {
    return this.refusal ?? void this.#inFlight++;
  }

  /** Keeps a request that is in for work that outlasts its response's headers. It must `leave` once more. */
  stay(): void {
    this.#inFlight++;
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
