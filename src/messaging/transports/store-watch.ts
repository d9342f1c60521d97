import { sleep } from "../../mediator/time/sleep.ts";
import type { Envelope } from "../envelope.ts";
import { timeFor } from "./batch-time.ts";
import type { TransportOptions } from "./transport.ts";

interface StoreWatchOptions extends Pick<TransportOptions, "canStore" | "log"> {
  /** What the instance reads, for the log, such as `RabbitMQ's queues`. */
  readonly sources: string;
  /** Stops reading, so that the broker gives what was not acknowledged to another instance. It must not reject. */
  leave(): Promise<void>;
  resume(): void;
}

const CHECK_EVERY_MS = 1000;
const MAX_DOUBLINGS = 6;

/** Has an instance stop reading from its broker while it cannot store events, or takes too long over a batch. */
export class StoreWatch {
  readonly #closing = new AbortController();
  /** For each source, when the batch that it is storing has taken too long. */
  readonly #deadlines = new Map<string, number>();
  /** For each source, how many batches in a row it has given up. Each doubles its time, in case storing is only slow. */
  readonly #misses = new Map<string, number>();

  /** It starts out taking the instance to be reading. */
  constructor(options: StoreWatchOptions) {
    this.#watch(options);
  }

  /** Starts the time of a batch. Another attempt at the same batch gets no more. */
  storing(source: string, batch: readonly Envelope[]): void {
    const ms = timeFor(batch) * 2 ** Math.min(this.#misses.get(source) ?? 0, MAX_DOUBLINGS);
    if (!this.#deadlines.has(source)) this.#deadlines.set(source, performance.now() + ms);
  }

  stored(source: string): void {
    this.#deadlines.delete(source);
    this.#misses.delete(source);
  }

  /** Forgets the batches of a connection that has ended. */
  reset(): void {
    this.#deadlines.clear();
  }

  close(): void {
    this.#closing.abort();
  }

  async #watch(options: StoreWatchOptions): Promise<void> {
    const { canStore = () => Promise.resolve(true), log, sources } = options;
    const { signal } = this.#closing;
    for (let failures = 0, reading = true; !signal.aborted;) {
      await sleep(CHECK_EVERY_MS, signal);
      // Twice, since a pause of this process or one lost connection fails once.
      failures = signal.aborted || await canStore() ? 0 : failures + 1;
      if (signal.aborted) return;
      const overdue = [...this.#deadlines].filter(([, deadline]) => deadline < performance.now());
      if (reading && (overdue.length > 0 || failures >= 2)) {
        log.warn(`This instance cannot store events, and leaves ${sources} to the others`);
        for (const [source] of overdue) this.#misses.set(source, (this.#misses.get(source) ?? 0) + 1);
        await options.leave();
        reading = false;
        this.reset();
      } else if (!reading && failures === 0) {
        log.info(`This instance reads ${sources} again`);
        reading = true;
        options.resume();
      }
    }
  }
}
