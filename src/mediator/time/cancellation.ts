import type { Logger } from "../observe/log.ts";
import { fail, type Failed, FailureError } from "../values/result.ts";
import { abortGuarded, guardListeners } from "./guarded-signal.ts";
import { after } from "./timer.ts";
import { WATCH_DELAY_MS, type Watchlist } from "./watchlist.ts";

/** The other end of a request. Its signal aborts when it leaves, and is costly to get. */
export interface Requester {
  readonly signal: AbortSignal;
}

export interface CancellationSources {
  readonly parent?: Cancellation;
  readonly signal?: AbortSignal;
  readonly client?: Requester;
  readonly timeoutMs?: number;
}

/** `setTimeout` fires at once when given more than this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const TIMED_OUT = fail("DEADLINE_EXCEEDED", "DEADLINE_EXCEEDED", "The operation did not finish within its deadline");
export const CANCELLED: Failed = fail("CANCELLED", "CANCELLED", "The caller cancelled the operation");

/** The deadline and abort state of one call. It makes an `AbortSignal` only for code that asks for one. */
export class Cancellation {
  /** On the clock of `performance.now()`. */
  deadline: number;
  #failed: Failed | undefined;
  #listeners: Set<(failed: Failed) => void> | undefined;
  #controller: AbortController | undefined;
  #report: ((error: unknown) => void) | undefined;
  readonly #sources: CancellationSources;
  readonly #watchlist: Watchlist | undefined;

  constructor(sources: CancellationSources = {}, watchlist?: Watchlist) {
    this.#sources = sources;
    this.#watchlist = watchlist;
    this.deadline = sources.parent?.deadline ?? Infinity;
    this.shorten(sources.timeoutMs);
  }

  shorten(timeoutMs: number | undefined, now?: number): void {
    if (timeoutMs !== undefined) this.deadline = Math.min(this.deadline, (now ?? performance.now()) + timeoutMs);
  }

  /** Starts following the clock and the sources. Call the returned function when the call has ended. */
  watch(now: number = performance.now()): () => void {
    const { parent, signal, client } = this.#sources;
    const leaveSignal = signal && this.#follow(signal);
    const leaveParent = parent?.onCancel((failed) => this.cancel(failed));
    let leaveClient: (() => void) | undefined;
    let stopTimer: (() => void) | undefined;
    const arm = (): void => {
      leaveClient = client && this.#follow(client.signal);
      const left = this.deadline - performance.now();
      // Also where the deadline is the parent's, since a call can outlive the one that made it.
      if (left < Infinity) stopTimer = after(left, () => this.#expire());
    };
    const watched = this.deadline - now > 2 * WATCH_DELAY_MS ? this.#watchlist?.add(arm) : undefined;
    if (!watched) arm();
    return () => {
      if (watched) watched.arm = undefined;
      stopTimer?.();
      leaveClient?.();
      leaveParent?.();
      leaveSignal?.();
    };
  }

  #follow(signal: AbortSignal): () => void {
    const onAbort = (): void => this.cancel(this.#failureOf(signal.reason));
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    return () => signal.removeEventListener("abort", onAbort);
  }

  cancel(failed: Failed): void {
    if (this.#failed) return;
    this.#failed = failed;
    for (const listener of this.#listeners ?? []) listener(failed);
    if (this.#report) abortGuarded(this.#controller!, new FailureError(failed), this.#report);
    else this.#controller?.abort(new FailureError(failed));
  }

  /** Why the call must stop, if it must. Reads the clock, since blocking work keeps timers from firing. */
  check(now?: number): Failed | undefined {
    if (!this.#failed && (now ?? performance.now()) >= this.deadline) this.cancel(TIMED_OUT);
    return this.#failed;
  }

  throwIfCancelled(): void {
    const failed = this.check();
    if (failed) throw new FailureError(failed);
  }

  /** Calls `listener` on cancellation, at once if that has happened. Returns a function that removes it. */
  onCancel(listener: (failed: Failed) => void): () => void {
    if (this.#failed) listener(this.#failed);
    else (this.#listeners ??= new Set()).add(listener);
    return () => this.#listeners?.delete(listener);
  }

  /** The outcome of `work`, or the cancellation if that comes first. */
  race<T>(work: PromiseLike<T>): Promise<T | Failed> {
    return new Promise((resolve, reject) => {
      const leave = this.onCancel(resolve);
      work.then((value) => (leave(), resolve(value)), (error) => (leave(), reject(error)));
    });
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#failed) this.#controller.abort(new FailureError(this.#failed));
    }
    return this.#controller.signal;
  }

  /** The signal, for an application's code. What its listeners throw goes to the log of `call`. */
  signalFor(call: { readonly log: Logger }): AbortSignal {
    if (!this.#report) {
      this.#report = (error) => call.log.error("A listener on the call's signal threw", { error });
      guardListeners(this.signal, this.#report);
    }
    return this.signal;
  }

  /** Timers of one moment fire in any order, and a call must not time out before the caller whose deadline it has. */
  #expire(): void {
    const { parent } = this.#sources;
    if (parent?.deadline === this.deadline) parent.#expire();
    this.cancel(TIMED_OUT);
  }

  #failureOf(reason: unknown): Failed {
    if (reason instanceof FailureError) return reason.failed;
    // A client that gives up at its own deadline does so a moment before ours fires.
    const timedOut = (reason instanceof DOMException && reason.name === "TimeoutError") ||
      performance.now() >= this.deadline - 2;
    return timedOut ? TIMED_OUT : CANCELLED;
  }
}
