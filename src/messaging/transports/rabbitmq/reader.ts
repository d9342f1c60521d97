import type { ChannelModel, ConfirmChannel, ConsumeMessage } from "amqplib";
import { DEFAULT_TENANT } from "../../../mediator/dispatch/caller.ts";
import type { Logger } from "../../../mediator/observe/log.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import { type Envelope, EventId } from "../../envelope.ts";
import { Pump } from "../../pump.ts";
import type { Receive, TransportOptions } from "../transport.ts";
import { Link, timeFor } from "./link.ts";

interface ReaderOptions extends Pick<TransportOptions, "canStore"> {
  readonly queues: ReadonlyMap<string, Receive>;
  readonly log: Logger;
  declare(connection: ChannelModel, drop: () => void): Promise<ConfirmChannel>;
}

const PREFETCH = 500;
const CHECK_EVERY_MS = 1000;
const MAX_DOUBLINGS = 6;

/**
 * Moves events from the queues into the inboxes. The broker gives a queue to one instance at a time, so this one ends
 * its connection while it cannot store. The broker then gives what was not acknowledged to the next, in order.
 */
export class QueueReader {
  readonly tried: Promise<void>;
  readonly #url: string;
  readonly #options: ReaderOptions;
  readonly #closing = new AbortController();
  /** For each queue, when the batch that it is storing has taken too long. */
  readonly #deadlines = new Map<string, number>();
  /** For each queue, how many batches in a row it has given up. Each doubles its time, in case storing is only slow. */
  readonly #misses = new Map<string, number>();
  #link: Link | undefined;

  constructor(url: string, options: ReaderOptions) {
    this.#url = url;
    this.#options = options;
    this.tried = this.#connect().tried;
    this.#watch();
  }

  isReading(): boolean {
    return this.#link?.channel !== undefined;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#link?.close();
  }

  async #watch(): Promise<void> {
    const { canStore = () => Promise.resolve(true), log } = this.#options;
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted;) {
      await sleep(CHECK_EVERY_MS, signal);
      // Twice, since a pause of this process or one lost connection fails once.
      failures = signal.aborted || await canStore() ? 0 : failures + 1;
      if (signal.aborted) return;
      const overdue = [...this.#deadlines].filter(([, deadline]) => deadline < performance.now());
      if (this.#link && (overdue.length > 0 || failures >= 2)) {
        log.warn("This instance cannot store events, and leaves RabbitMQ's queues to the others");
        for (const [queue] of overdue) this.#misses.set(queue, (this.#misses.get(queue) ?? 0) + 1);
        await this.#link.close();
        this.#link = undefined;
        this.#deadlines.clear();
      } else if (!this.#link && failures === 0) {
        log.info("This instance reads RabbitMQ's queues again");
        this.#connect();
      }
    }
  }

  #connect(): Link {
    const { queues, declare, log } = this.#options;
    return this.#link = new Link(this.#url, log, async (connection, drop) => {
      const channel = await declare(connection, drop);
      await channel.prefetch(PREFETCH);
      this.#deadlines.clear();
      for (const [queue, receive] of queues) await this.#read(channel, queue, receive, drop);
      return channel;
    });
  }

  /** Hands a queue's messages to `receive` in order, and acknowledges them once they are stored. */
  async #read(channel: ConfirmChannel, queue: string, receive: Receive, drop: () => void): Promise<void> {
    const unstored: ConsumeMessage[] = [];
    const pump = new Pump(`Storing events from ${queue}`, this.#options.log, async () => {
      const batch = unstored.slice();
      if (batch.length === 0) return;
      const envelopes = batch.map(toEnvelope);
      const ms = timeFor(envelopes) * 2 ** Math.min(this.#misses.get(queue) ?? 0, MAX_DOUBLINGS);
      if (!this.#deadlines.has(queue)) this.#deadlines.set(queue, performance.now() + ms);
      await receive(envelopes).catch((error) => {
        pump.wake();
        throw error;
      });
      if (!open) return;
      this.#deadlines.delete(queue);
      this.#misses.delete(queue);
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
      if (!message) return drop();
      unstored.push(message);
      pump.wake();
    });
  }
}

/** Another publisher may leave out anything but the routing key. */
function toEnvelope({ content, fields, properties }: ConsumeMessage): Envelope {
  const text = (value: unknown): string | undefined => typeof value === "string" && value !== "" ? value : undefined;
  const headers = properties.headers ?? {};
  const id = text(properties.messageId) ?? EventId.create();
  return {
    id,
    type: text(properties.type) ?? fields.routingKey,
    key: text(headers.key) ?? id,
    tenant: text(headers.tenant) ?? DEFAULT_TENANT,
    requestId: text(headers["request-id"]) ?? id,
    traceparent: text(headers.traceparent),
    emittedAt: text(headers["emitted-at"]) ?? new Date().toISOString(),
    payload: content,
  };
}
