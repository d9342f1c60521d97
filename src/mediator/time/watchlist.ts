/** How late a call may learn that its client has left. */
export const WATCH_DELAY_MS = 10;

/** A place in the list. Setting `arm` to `undefined` takes it back. */
export interface Watched {
  arm: (() => void) | undefined;
}

/**
 * Puts off what only a slow call needs: a timer for its deadline, and a listener on its client's connection. Most
 * calls end first, and cost one entry in a list. It needs a timer that outlives a request, which the edge does not have.
 */
export class Watchlist {
  #waiting: Watched[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;

  add(arm: () => void): Watched {
    const waiting = this.#waiting;
    // Calls that never reach the event loop would otherwise pile up.
    while (waiting.length > 0 && !waiting[waiting.length - 1].arm) waiting.pop();
    const watched = { arm };
    waiting.push(watched);
    this.#timer ??= setTimeout(() => this.flush(), WATCH_DELAY_MS);
    return watched;
  }

  /** Arms every waiting call now, and leaves no timer behind. */
  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const { arm } of waiting) arm?.();
  }
}
