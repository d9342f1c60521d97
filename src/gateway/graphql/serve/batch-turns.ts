import { CANCELLED } from "../../../mediator/time/cancellation.ts";
import type { Failed } from "../../../mediator/values/result.ts";
import type { Exchange } from "../execute/context.ts";
import type { BatchBudget } from "../guards/batch-budget.ts";

interface Entry {
  mutates: boolean;
  /** It has passed the guards, or has ended without running. */
  readonly checked: PromiseWithResolvers<void>;
  readonly ended: PromiseWithResolvers<void>;
}

/**
 * When each operation of a batch runs. None does until all have been checked. Then a mutation runs alone and in its
 * place, and the queries between two mutations run together.
 */
export class Turns {
  /** The budget's refusal, as it stood once every operation had been checked. */
  readonly verdict: Promise<Failed | undefined>;
  readonly #entries: readonly Entry[];
  readonly #places = new Map<Exchange, number>();
  /** The first query to run after each mutation, by that mutation's place. */
  readonly #leaders = new Map<number, Exchange>();

  constructor(budget: BatchBudget, signal: AbortSignal) {
    this.#entries = Array.from({ length: budget.operations }, () => (
      { mutates: false, checked: Promise.withResolvers(), ended: Promise.withResolvers() }
    ));
    this.verdict = new Promise((resolve) => {
      Promise.all(this.#entries.map(({ checked }) => checked.promise)).then(() => resolve(budget.refusal));
      // A plugin may keep one operation waiting for what another holds.
      signal.addEventListener("abort", () => resolve(CANCELLED), { once: true });
    });
  }

  /** Gives an operation the next place, for as long as `run` takes. */
  async hold(exchange: Exchange, run: () => unknown): Promise<void> {
    const { checked, ended } = this.#entries[this.#places.size];
    this.#places.set(exchange, this.#places.size);
    try {
      await run();
    } finally {
      checked.resolve();
      ended.resolve();
    }
  }

  /** Waits until an operation may run, or says why the batch is refused. */
  async wait(exchange: Exchange, mutates: boolean): Promise<Failed | undefined> {
    const place = this.#places.get(exchange)!;
    this.#entries[place].mutates = mutates;
    this.#entries[place].checked.resolve();
    const refusal = await this.verdict;
    if (refusal) return refusal;
    const earlier = this.#entries.slice(0, place);
    await Promise.all(earlier.filter((entry) => mutates || entry.mutates).map(({ ended }) => ended.promise));
    if (mutates) return;
    const after = earlier.findLastIndex((entry) => entry.mutates);
    if (!this.#leaders.has(after)) this.#leaders.set(after, exchange);
    exchange.shareLoadersOf(this.#leaders.get(after)!);
  }
}
