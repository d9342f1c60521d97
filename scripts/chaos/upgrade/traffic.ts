import { setTimeout as sleep } from "node:timers/promises";
import type { Market } from "../market.ts";
import { waitFor } from "../waiting.ts";
import type { Neighbour } from "./neighbour.ts";

/** The market is supplied for this many orders at a time, so that things sell and run out however long it takes. */
export const BATCH = 150;
const SHOPPERS = 4;
const PAUSE_MS = 150;

/** Orders and the second tenant's polls, until it is stopped. The balancer keeps the failures. */
export class Traffic {
  polls = 0;
  readonly #market: Market;
  readonly #loops: Promise<void>[];
  #running = true;

  constructor(market: Market, neighbour: Neighbour) {
    this.#market = market;
    let supplied = BATCH;
    const supply = async (): Promise<void> => {
      if (market.acknowledged.length < supplied) return;
      supplied += BATCH;
      await market.supply(BATCH);
    };
    const poll = async (): Promise<void> => {
      await neighbour.poll((await market.acknowledged.at(-1))?.[0]);
      this.polls++;
    };
    const buy = (): Promise<void> => market.buy();
    this.#loops = [supply, poll, ...Array(SHOPPERS).fill(buy)].map(async (act) => {
      for (; this.#running; await sleep(PAUSE_MS)) await act().catch(() => {});
    });
  }

  /** Waits for that many more purchases, and gives the ids of their orders. */
  async next(count: number): Promise<string[]> {
    const { acknowledged } = this.#market;
    const first = acknowledged.length;
    await waitFor("orders", () => acknowledged.length >= first + count);
    const answers = acknowledged.slice(first, first + count).map((answer) => answer.catch(() => []));
    return (await Promise.all(answers)).flatMap((ids) => ids.slice(0, 1));
  }

  async stop(): Promise<void> {
    this.#running = false;
    await Promise.all(this.#loops);
  }
}
