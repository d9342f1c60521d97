import type { ServiceBusClient } from "@azure/service-bus";
import { sleep } from "../../../mediator/time/sleep.ts";
import { backOff } from "../back-off.ts";
import type { BrokerState } from "../broker-state.ts";
import type { Address } from "./address.ts";
import { hangUp, onDisconnect } from "./client-internals.ts";
import { openClient } from "./clients.ts";
import { troubleOf } from "./failures.ts";

export interface Connected {
  readonly client: ServiceBusClient;
  /** Aborts when this connection is over. */
  readonly signal: AbortSignal;
  /** Says that the connection works. */
  ready(): void;
  /** Ends it, for this reason. */
  drop(cause: unknown): void;
}

/** A request that fails with its connection may know the service's reason, and gets this long to say it first. */
const EXPLAIN_MS = 50;

/** How long to wait after so many failures in a row. */
export function pauseAfter(failures: number): number {
  return backOff(failures, 5000);
}

/** Runs `work` on a connection to Service Bus, and again on a new one whenever it fails. */
export class Link {
  readonly #tried = Promise.withResolvers<void>();
  readonly #closing = new AbortController();
  readonly #state: BrokerState;
  readonly #loop: Promise<void>;
  #drop: (cause?: unknown) => void = () => {};

  constructor(address: Address, state: BrokerState, work: (connected: Connected) => Promise<unknown>) {
    this.#state = state;
    this.#loop = this.#keepUp(address, work);
  }

  /** Resolves after the first attempt, whether or not it worked. */
  get tried(): Promise<void> {
    return this.#tried.promise;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#drop();
    await this.#loop;
    this.#state.forget(this);
  }

  async #keepUp(address: Address, work: (connected: Connected) => Promise<unknown>): Promise<void> {
    const closing = this.#closing.signal;
    for (let failures = 0; !closing.aborted; failures++) {
      const client = openClient(address);
      const over = new AbortController();
      const lost = Promise.withResolvers<unknown>();
      const drop = this.#drop = (cause?: unknown): void => {
        over.abort();
        lost.resolve(cause);
      };
      const ready = (): void => {
        if (over.signal.aborted) return;
        failures = 0;
        this.#state.recover(this);
        this.#tried.resolve();
      };
      onDisconnect(client, (cause) => sleep(EXPLAIN_MS, over.signal).then(() => drop(cause)));
      work({ client, signal: over.signal, ready, drop }).catch(drop);
      const cause = await lost.promise;
      if (!closing.aborted) this.#state.fail(troubleOf(cause), cause, this);
      this.#tried.resolve();
      await hangUp(client);
      await sleep(pauseAfter(failures), closing);
    }
  }
}
