import type { ChannelModel, ConfirmChannel, ConsumeMessage } from "amqplib";
import type { Logger } from "../../../mediator/observe/log.ts";
import { Pump } from "../../pump.ts";
import type { BrokerState } from "../broker-state.ts";
import { StoreWatch } from "../store-watch.ts";
import type { Receive, TransportOptions } from "../transport.ts";
import { Link } from "./link.ts";
import { toEnvelope } from "./messages.ts";

interface ReaderOptions extends Pick<TransportOptions, "canStore"> {
  readonly queues: ReadonlyMap<string, Receive>;
  readonly log: Logger;
  readonly state: BrokerState;
  declare(connection: ChannelModel, drop: () => void): Promise<ConfirmChannel>;
}

const PREFETCH = 500;

/**
 * Moves events from the queues into the inboxes. The broker gives a queue to one instance at a time, so this one ends
 * its connection while it cannot store. The broker then gives what was not acknowledged to the next, in order.
 */
export class QueueReader {
  readonly tried: Promise<void>;
  readonly #url: string;
  readonly #options: ReaderOptions;
  readonly #watch: StoreWatch;
  #link: Link | undefined;

  constructor(url: string, options: ReaderOptions) {
    this.#url = url;
    this.#options = options;
    this.#watch = new StoreWatch({
      ...options,
      sources: "RabbitMQ's queues",
      leave: async () => {
        await this.#link?.close();
        this.#link = undefined;
      },
      resume: () => this.#connect(),
    });
    this.tried = this.#connect().tried;
  }

  isReading(): boolean {
    return this.#link?.channel !== undefined;
  }

  async close(): Promise<void> {
    this.#watch.close();
    await this.#link?.close();
  }

  #connect(): Link {
    const { queues, declare, state } = this.#options;
    return this.#link = new Link(this.#url, state, async (connection, drop) => {
      const channel = await declare(connection, drop);
      await channel.prefetch(PREFETCH);
      this.#watch.reset();
      for (const [queue, receive] of queues) await this.#read(channel, queue, receive, drop);
      return channel;
    });
  }

  /** Hands a queue's messages to `receive` in order, and acknowledges them once they are stored. */
  async #read(channel: ConfirmChannel, queue: string, receive: Receive, drop: Link["drop"]): Promise<void> {
    const unstored: ConsumeMessage[] = [];
    const pump = new Pump(`Storing events from ${queue}`, this.#options.log, async () => {
      const batch = unstored.slice();
      if (batch.length === 0) return;
      const envelopes = batch.map(toEnvelope);
      this.#watch.storing(queue, envelopes);
      await receive(envelopes).catch((error) => {
        pump.wake();
        throw error;
      });
      if (!open) return;
      this.#watch.stored(queue);
      unstored.splice(0, batch.length);
      for (const message of batch) channel.ack(message);
    });
    let open = true;
    channel.on("close", () => {
      open = false;
      pump.stop();
    });
    await channel.consume(queue, (message) => {
      // The queue was deleted. Connecting again declares it again.
      if (!message) return drop(new Error(`The queue ${queue} was deleted`));
      unstored.push(message);
      pump.wake();
    });
  }
}
