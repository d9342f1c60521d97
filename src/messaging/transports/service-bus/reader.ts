import { StoreWatch } from "../store-watch.ts";
import type { TransportOptions } from "../transport.ts";
import type { Address } from "./address.ts";
import type { NamedSubscription } from "./entities.ts";
import { Link } from "./link.ts";
import { type ReadingOptions, SubscriptionReader } from "./subscription-reader.ts";

interface ReaderOptions extends Omit<ReadingOptions, "watch">, Pick<TransportOptions, "canStore"> {
  readonly subscriptions: readonly NamedSubscription[];
}

/**
 * Reads the subscriptions of the hosted consumers. It ends its connection while it cannot store events, so that its
 * sessions go to other instances, and no message's deliveries are used up.
 */
export class Reader {
  readonly #address: Address;
  readonly #options: ReaderOptions;
  readonly #watch: StoreWatch;
  #readers: readonly SubscriptionReader[] = [];
  #link: Link;

  constructor(address: Address, options: ReaderOptions) {
    this.#address = address;
    this.#options = options;
    this.#watch = new StoreWatch({
      ...options,
      sources: "the subscriptions of Service Bus",
      leave: () => this.#leave(),
      resume: () => void (this.#link = this.#connect()),
    });
    this.#link = this.#connect();
  }

  get tried(): Promise<void> {
    return this.#link.tried;
  }

  isReading(): boolean {
    return this.#readers.every((reader) => reader.isReading());
  }

  async close(): Promise<void> {
    this.#watch.close();
    await this.#leave();
  }

  async #leave(): Promise<void> {
    await this.#link.close();
    for (const subscription of this.#options.subscriptions) this.#options.state.forget(subscription);
  }

  #connect(): Link {
    const options = { ...this.#options, watch: this.#watch };
    return new Link(this.#address, options.state, (connected) => {
      connected.signal.addEventListener("abort", () => this.#watch.reset());
      this.#readers = options.subscriptions.map((each) => new SubscriptionReader(each, connected, options));
      return Promise.all(this.#readers.map((reader) => reader.run()));
    });
  }
}
