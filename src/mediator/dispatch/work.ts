import type { Cancellation } from "../time/cancellation.ts";
import { fail, type Failed, FailureError, OUTCOME_UNKNOWN } from "../values/result.ts";

/** The database's side of a unit of work: a transaction, or a savepoint in one. */
export interface Transaction {
  commit(): Promise<void>;
  /** Never rejects. */
  rollback(): Promise<void>;
}

/** Writes what a command has gathered, in one go and as the last thing before its commit. */
type Writer<Item, Call> = (items: readonly Item[], call: Call) => Promise<void>;

interface Effect {
  run(): unknown;
  /** Whether it also runs when the connection was lost during the commit, which may then have succeeded. */
  readonly evenIfUnsure?: boolean;
}

const ENDED = fail("CANCELLED", "OPERATION_ENDED", "The command has ended and can no longer write");

/**
 * What one command has done and may still undo. Storage attaches the transaction at the first use of the database.
 * A nested command gets a child, whose commit only hands its effects to the parent. `Call` is what writers get.
 */
export class Work<Call = unknown> {
  transaction: Transaction | undefined;
  /** Storage's watch over statements that the handler has not awaited. */
  audit: { beforeCommit(cancellation: Cancellation): Promise<void> | undefined } | undefined;
  /** Set by storage: the savepoint whose body is the running code, if there is one. */
  savepoint: (() => Work<Call> | undefined) | undefined;
  #closed = false;
  #doomed: Failed | undefined;
  #afterCommit: Effect[] = [];
  #gathered: [Writer<never, never>, unknown][] | undefined;
  #pending: Set<Promise<unknown>> | undefined;
  #outside: Set<Promise<unknown>> | undefined;

  constructor(readonly parent: Work<Call> | undefined) {}

  /** Whether this work, or work around it, holds a transaction. */
  get open(): boolean {
    return this.transaction !== undefined || (this.parent?.open ?? false);
  }

  throwIfClosed(): void {
    if (this.#closed) throw new FailureError(ENDED);
    this.parent?.throwIfClosed();
  }

  /** Runs `effect` after the outermost commit, before the caller is answered. `effect` must not reject. */
  afterCommit(effect: () => unknown, options: { evenIfUnsure?: boolean } = {}): void {
    this.throwIfClosed();
    this.#innermost().#afterCommit.push({ run: effect, ...options });
  }

  /** Keeps `item` for `writer`. Gathering does not open the transaction. */
  gather<Item>(writer: Writer<Item, Call>, item: Item): void {
    this.throwIfClosed();
    (this.#innermost().#gathered ??= []).push([writer, item]);
  }

  /** Hands the outermost work's items to their writers. */
  async flush(call: Call): Promise<void> {
    if (this.parent || !this.#gathered) return;
    for (const [writer, entries] of Map.groupBy(this.#gathered.splice(0), ([writer]) => writer)) {
      // `gather` took each item together with a writer of its type.
      await writer(entries.map(([, item]) => item as never), call as never);
    }
  }

  /** Makes the command fail with `failed`, whatever its handler returns. */
  doom(failed: Failed): void {
    this.#doomed ??= failed;
  }

  /** Keeps the commit waiting for `task`, in case the handler does not. */
  include(task: Promise<unknown>): void {
    track(this.#pending ??= new Set(), task);
  }

  /** Notes a running command of another module. No transaction may open until it ends, since it may need the connection. */
  waitOutside(command: Promise<unknown>): void {
    if (this.parent) this.parent.waitOutside(command);
    else track(this.#outside ??= new Set(), command);
  }

  /** Resolves when the commands given to `waitOutside` have ended. */
  outsideCommands(): Promise<unknown> | undefined {
    return this.#outside?.size ? Promise.allSettled(this.#outside) : undefined;
  }

  /** Waits for included tasks, and tells why the work must not commit, if it must not. */
  async settle(cancellation: Cancellation): Promise<Failed | undefined> {
    do {
      while (this.#pending?.size && !cancellation.check()) await cancellation.race(Promise.allSettled(this.#pending));
      const auditing = this.audit?.beforeCommit(cancellation);
      if (auditing) await auditing;
    } while (this.#pending?.size && !cancellation.check());
    return cancellation.check() ?? this.#doomed;
  }

  async commit(): Promise<void> {
    this.throwIfClosed();
    const { transaction, parent } = this;
    const effects = this.#reset();
    // Closed from here on, so that a statement that nobody awaited cannot start a second transaction.
    this.#closed = true;
    try {
      await transaction?.commit();
    } catch (error) {
      const unsure = error instanceof FailureError && error.failed === OUTCOME_UNKNOWN;
      for (const { run, evenIfUnsure } of effects) if (unsure && evenIfUnsure) run();
      throw error;
    }
    if (parent) {
      for (const effect of effects) parent.#afterCommit.push(effect);
      for (const entry of this.#gathered ?? []) (parent.#gathered ??= []).push(entry);
    } else if (effects.length > 0) await Promise.all(effects.map(({ run }) => run()));
  }

  /** Undoes what was not committed, and refuses all further use. */
  close(): Promise<void> | undefined {
    const { transaction } = this;
    this.#reset();
    this.#closed = true;
    return transaction?.rollback();
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** A savepoint's body uses its command's `emit`, and what that adds must be undone with the savepoint. */
  #innermost(): Work<Call> {
    let open: Work<Call> | undefined;
    for (let work = this.savepoint?.(); work; work = work.parent) {
      if (work === this) return open ?? this;
      open = work.#closed ? undefined : open ?? work;
    }
    return this;
  }

  #reset(): Effect[] {
    this.transaction = undefined;
    return this.#afterCommit.splice(0);
  }
}

function track(tasks: Set<Promise<unknown>>, task: Promise<unknown>): void {
  const forget = (): boolean => tasks.delete(task);
  tasks.add(task);
  task.then(forget, forget);
}
