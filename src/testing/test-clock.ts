import { type Duration, toMilliseconds } from "../mediator/time/duration.ts";

/** The `Clock` of a test. It stands still until it is moved, and delayed events, jobs and saga timeouts follow it. */
export class TestClock {
  #ms: number;

  constructor(now: Date) {
    this.#ms = now.getTime();
  }

  now(): Date {
    return new Date(this.#ms);
  }

  advance(by: Duration): void {
    this.#ms += toMilliseconds(by);
  }

  set(to: Date): void {
    this.#ms = to.getTime();
  }
}
