import type { Logger } from "../mediator/observe/log.ts";
import { sleep } from "../mediator/time/sleep.ts";

const PAUSE_AFTER_ERROR_MS = 250;

/** Runs a step whenever it is woken, and never twice at once. A wake during a step causes one more. */
export class Pump {
  readonly #name: string;
  readonly #step: () => Promise<boolean | void>;
  readonly #log: Logger;
  readonly #isKnown: () => boolean;
  #running: Promise<void> | undefined;
  #woken = false;
  #stopped = false;
  #failing = false;

  /** `step` answers true if there is more to do. `isKnown` tells of a failure whether its cause has been logged. */
  constructor(name: string, log: Logger, step: () => Promise<boolean | void>, isKnown: () => boolean = () => false) {
    this.#isKnown = isKnown;
    this.#name = name;
    this.#step = step;
    this.#log = log;
  }

  readonly wake = (): void => {
    this.#woken = true;
    if (!this.#stopped) this.#running ??= this.#run();
  };

  /** Resolves when no step is running or due. */
  async idle(): Promise<void> {
    await this.#running;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#running;
  }

  async #run(): Promise<void> {
    // So that `#running` is set before this can end.
    await undefined;
    while (this.#woken && !this.#stopped) {
      this.#woken = false;
      try {
        const more = await this.#step();
        if (this.#failing) this.#log.info(`${this.#name} works again`);
        this.#failing = false;
        // The embedded database never yields to the network by itself.
        if (more) await sleep(0).then(() => this.#woken = true);
      } catch (error) {
        if (!this.#failing && !this.#stopped && !this.#isKnown()) {
          this.#log.warn(`${this.#name} failed, and will be tried again`, { error });
          this.#failing = true;
        }
        await sleep(PAUSE_AFTER_ERROR_MS);
      }
    }
    this.#running = undefined;
  }
}
