/** How late a call may learn that its client has left. */
export const WATCH_DELAY_MS = 10;

/**
 * Puts off what only a slow call needs: a timer for its deadline, and a listener on its client's connection. Most
 * calls end first, and cost one entry in a set. It needs a timer that outlives a request, which the edge does not have.
 */
export class Watchlist {
  readonly #waiting = new Set<() => void>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  add(arm: () => void): void {
    this.#waiting.add(arm);
    this.#timer ??= setTimeout(() => this.flush(), WATCH_DELAY_MS);
  }

  delete(arm: () => void): void {
    this.#waiting.delete(arm);
  }

  /** Arms every waiting call now, and leaves no timer behind. */
  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const arm of this.#waiting) {
      this.#waiting.delete(arm);
      arm();
    }
  }
}
