import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Work } from "../../mediator/dispatch/work.ts";
import type { Cancellation } from "../../mediator/time/cancellation.ts";
import { sleep } from "../../mediator/time/sleep.ts";

/** How long a commit waits to see whether a write that nobody awaited was the first of several. */
const LINGER_MS = 250;

/** The calls whose late write has been logged. */
const reported = new WeakSet<Invocation["dispatch"]>();

/**
 * The statements that a command's handler has built or begun, and not seen to their end. Drizzle runs a statement only
 * when it is awaited, and an `async` callback of `forEach` goes on after the handler has returned.
 */
export class LooseEnds {
  readonly #invocation: Invocation;
  readonly #work: Work;
  readonly #unrun = new Set<{ readonly what: string }>();
  /** Each with whether it writes. */
  readonly #running = new Map<Promise<unknown>, boolean>();
  #returned = false;
  /** Whether the handler, or the body of a savepoint or a step, has returned with success. */
  #succeeded = false;

  private constructor(invocation: Invocation, work: Work) {
    this.#invocation = invocation;
    this.#work = work;
  }

  /** Those of the running command, if there is one. */
  static of(invocation: Invocation): LooseEnds | undefined {
    const { work, writable } = invocation.frame;
    if (!work || !writable) return undefined;
    return (work.audit ??= new LooseEnds(invocation, work)) as LooseEnds;
  }

  /** Notes a write that has yet to be run. Call the result when it is. */
  built(what: string): () => void {
    const entry = { what };
    this.#unrun.add(entry);
    return () => void this.#unrun.delete(entry);
  }

  follow<T>(statement: Promise<T>, writes: boolean): Promise<T> {
    if (this.#returned && writes) {
      this.#returned = false;
      const error = new Error(
        "The handler returned before its writes had ended, so none of them is committed. " +
          "Await each one: use for...of or Promise.all in place of forEach.",
      );
      this.#work.doom(this.#invocation.failureOf(error));
    }
    const forget = (): boolean => this.#running.delete(statement);
    this.#running.set(statement, writes);
    statement.then(forget, forget);
    return statement;
  }

  /** Logs a write that is refused because it came after a success, since nothing may await the refusal. */
  reportIfLate(statement: string): void {
    const { dispatch, frame, cancellation } = this.#invocation;
    if (!this.#work.closed || reported.has(dispatch)) return;
    // With `onCancel`, a command commits although its handler was interrupted.
    const late = dispatch.committing ? !frame.interruption?.check() : this.#succeeded && !cancellation.check();
    if (!late) return;
    reported.add(dispatch);
    this.#invocation.log.error(
      "A write came after its command or savepoint had ended, so it changed nothing. " +
        "Await it: use for...of or Promise.all in place of forEach.",
      { statement },
    );
  }

  /** Between the handler's return and the commit. */
  beforeCommit(cancellation: Cancellation): Promise<void> | undefined {
    this.#succeeded = true;
    if (this.#running.size > 0) return this.#waitForAll(cancellation);
    this.#reportUnrun();
  }

  /** One write that is left to finish by itself is whole, and commits. */
  async #waitForAll(cancellation: Cancellation): Promise<void> {
    const writes = this.#running.values().some(Boolean);
    if (writes) this.#invocation.log.warn("The handler returned while a write was running. Await it.");
    this.#returned = true;
    while (this.#running.size > 0 && !cancellation.check()) {
      await cancellation.race(Promise.allSettled(this.#running.keys()));
      await sleep(0);
      if (!writes || this.#running.size > 0) continue;
      await sleep(Math.min(LINGER_MS, (cancellation.deadline - performance.now()) / 2), cancellation.signal);
    }
    this.#returned = false;
    this.#reportUnrun();
  }

  #reportUnrun(): void {
    if (this.#unrun.size === 0) return;
    const statements = [...new Set(this.#unrun.values().map(({ what }) => what))];
    this.#unrun.clear();
    this.#invocation.log.warn("A write was built and never run, so it changed nothing. Await it.", { statements });
  }
}
