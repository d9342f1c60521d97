import { fail, type Failed } from "../../../mediator/values/result.ts";

/** So much of each body is not counted, so that large ones cannot crowd out ordinary requests. */
export const FREE_BYTES = 64 << 10;

const FULL = fail("UNAVAILABLE", "OVERLOADED", "The server is receiving too many large requests. Try again.", {
  retryAfterMs: 1000,
});

/** Says how many bytes a body holds now, or learns that there is no room for them. The last call must say 0. */
type Hold = (bytes: number) => Failed | undefined;

/** Limits the bytes of all bodies that have not arrived in full. What a sender only announces does not count. */
export class ArrivingBytes {
  readonly #limit: number;
  #free: number;

  constructor(limit: number) {
    this.#free = this.#limit = limit;
  }

  share(): Hold {
    let held = 0;
    return (bytes) => {
      const more = Math.max(0, bytes - FREE_BYTES) - held;
      // A body that is alone has only its own limit, which for a route may be the larger one.
      if (more > Math.max(0, this.#free) && this.#free + held < this.#limit) return FULL;
      this.#free -= more;
      held += more;
    };
  }
}
