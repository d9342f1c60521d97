import { fail, type Failed } from "../../mediator/values/result.ts";

/** Counts what clients hold open: response streams, subscriptions and WebSockets. */
export class OpenStreams {
  readonly full: Failed;
  readonly #limit: number;
  #open = 0;

  constructor(limit: number) {
    this.#limit = limit;
    this.full = fail("UNAVAILABLE", "TOO_MANY_STREAMS", `The server has ${limit} streams open. Try again.`, {
      retryAfterMs: 1000,
    });
  }

  get count(): number {
    return this.#open;
  }

  /** Takes a place, if there is one, until `signal` aborts or the function that it returns is called. */
  take(signal?: AbortSignal): (() => void) | undefined {
    if (this.#open >= this.#limit) return undefined;
    this.#open++;
    let held = true;
    const release = (): void => {
      if (held) this.#open--;
      held = false;
      signal?.removeEventListener("abort", release);
    };
    if (signal?.aborted) release();
    else signal?.addEventListener("abort", release);
    return release;
  }
}
