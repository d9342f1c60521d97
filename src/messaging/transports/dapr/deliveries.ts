import type { Logger } from "../../../mediator/observe/log.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import type { Addressed } from "../../inbox/addressees.ts";
import { isUntyped, readDelivery, type ReadOptions } from "./messages.ts";

/** The inboxes of one database. */
export interface Inboxes {
  /** Stores each event for the consumers that want it, and answers with the types that had one. */
  distribute(events: readonly Addressed[]): Promise<readonly string[]>;
}

export interface DeliveriesOptions extends Omit<ReadOptions, "routed"> {
  readonly inboxes: readonly Inboxes[];
  /** Keeps the dead letters of events that name no consumer. */
  readonly firstConsumer: string;
  /** How long a delivery waits for the database. */
  readonly holdMs: number;
  readonly batchSize: number;
  readonly log: Logger;
}

interface Waiting extends Addressed {
  stored(): void;
}

const PAUSE_MS = 250;
const MOST_WARNINGS = 100;

/**
 * Stores what the sidecar delivers, in the order of its arrival, and in batches. A delivery is held while the database
 * is away, since asking for it again uses up one of its attempts, and with most components lets the next one pass it.
 */
export class Deliveries {
  readonly #options: DeliveriesOptions;
  readonly #waiting = new Set<Waiting>();
  readonly #unwanted = new Set<string>();
  #running = false;
  #failing = false;

  constructor(options: DeliveriesOptions) {
    this.#options = options;
  }

  /** Whether the event has been stored. Each of `signals` ends the wait for that. */
  async accept(body: Uint8Array, headers: Headers, routed: string, ...signals: AbortSignal[]): Promise<boolean> {
    const { firstConsumer, holdMs } = this.#options;
    const { envelope, consumers } = readDelivery(body, headers, { ...this.#options, routed });
    const stored = new AbortController();
    const entry = {
      envelope,
      consumers: isUntyped(envelope) ? [firstConsumer] : consumers,
      stored: () => stored.abort(),
    };
    this.#waiting.add(entry);
    if (!this.#running) void this.#run();
    await sleep(holdMs, stored.signal, ...signals);
    this.#waiting.delete(entry);
    return stored.signal.aborted;
  }

  async #run(): Promise<void> {
    const { inboxes, batchSize, log } = this.#options;
    this.#running = true;
    while (this.#waiting.size > 0) {
      const batch = [...this.#waiting.values().take(batchSize)];
      // Each to its end, so that no write runs beside its own repeat.
      const outcomes = await Promise.allSettled(inboxes.map((each) => each.distribute(batch)));
      const failed = outcomes.find((outcome) => outcome.status === "rejected");
      if (failed) {
        if (!this.#failing) log.warn("Events from Dapr cannot be stored, and are held", { error: failed.reason });
        this.#failing = true;
        await sleep(PAUSE_MS);
        continue;
      }
      if (this.#failing) log.info("Events from Dapr are stored again");
      this.#failing = false;
      const taken = outcomes.flatMap((outcome) => outcome.status === "fulfilled" ? outcome.value : []);
      for (const entry of batch) {
        if (!taken.includes(entry.envelope.type)) this.#noteUnwanted(entry);
        this.#waiting.delete(entry);
        entry.stored();
      }
    }
    this.#running = false;
  }

  /** Tenon's topic carries every module's events. One from another topic was subscribed to for a reason. */
  #noteUnwanted({ envelope: { type, attributes } }: Addressed): void {
    const { log, topic } = this.#options;
    if (!attributes || attributes.topic === topic) return;
    if (this.#unwanted.has(type) || this.#unwanted.size >= MOST_WARNINGS) return;
    this.#unwanted.add(type);
    log.warn("Dapr delivers events that no consumer of this process takes", { type, topic: attributes.topic });
  }
}
