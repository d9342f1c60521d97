import type { ChannelModel, ConfirmChannel, Message } from "amqplib";
import { Buffer } from "node:buffer";
import { within } from "../../../mediator/time/sleep.ts";
import type { Envelope } from "../../envelope.ts";
import { timeFor } from "../batch-time.ts";
import { BrokerState } from "../broker-state.ts";
import type { Subscription, TransportFactory } from "../transport.ts";
import { UnsendableEvent } from "../unsendable.ts";
import { Limits } from "./limits.ts";
import { Link } from "./link.ts";
import { propertiesOf } from "./messages.ts";
import { QueueReader } from "./reader.ts";

/**
 * RabbitMQ: one exchange, routed by event type, and a durable queue for each consumer. Every process declares all the
 * queues before it publishes. One instance at a time reads a queue, which keeps the order, and all of them share the
 * work from the inbox.
 */
export function rabbitmqTransport(url: string, prefix: string): TransportFactory {
  return async ({ subscriptions, log, canStore }) => {
    const exchange = `${prefix}.events`;
    const state = new BrokerState("RabbitMQ", log);
    const limits = new Limits();
    const queueOf = ({ consumer }: Pick<Subscription, "consumer">): string => `${prefix}.${consumer}`;
    const declare = async (connection: ChannelModel, drop: () => void): Promise<ConfirmChannel> => {
      const channel = await connection.createConfirmChannel();
      channel.on("error", limits.learnFrom).on("error", drop).on("close", drop);
      await channel.assertExchange(exchange, "direct", { durable: true });
      for (const subscription of subscriptions) {
        await channel.assertQueue(queueOf(subscription), {
          durable: true,
          arguments: { "x-single-active-consumer": true },
        });
        for (const type of subscription.types) await channel.bindQueue(queueOf(subscription), exchange, type);
      }
      return channel;
    };

    // Apart, since the broker holds back a publisher's whole connection when it is short of memory.
    const publisher = new Link(url, state, (connection, drop) => {
      limits.connected(connection);
      return declare(connection, drop);
    });
    const hosted = subscriptions.filter(({ receive }) => receive);
    const queues = new Map(hosted.map((subscription) => [queueOf(subscription), subscription.receive!]));
    const reader = queues.size === 0 ? undefined : new QueueReader(url, { queues, declare, canStore, log, state });
    await Promise.all([publisher.tried, reader?.tried]);

    // The broker also confirms what no queue has taken. Connecting again declares whatever is missing.
    const send = async (channel: ConfirmChannel, envelopes: readonly Envelope[]): Promise<true> => {
      const sent = new Set(envelopes.map(({ type }) => type));
      const readers = subscriptions.filter(({ types }) => types.some((type) => sent.has(type)));
      for (const subscription of readers) await channel.checkQueue(queueOf(subscription));
      const wanted = new Set(readers.flatMap(({ types }) => types));
      let unbound: Error | undefined;
      const onReturn = ({ fields }: Message): void =>
        void (unbound ??= new Error(`No queue takes ${fields.routingKey}`));
      channel.on("return", onReturn);
      for (const envelope of envelopes) {
        const options = { ...propertiesOf(envelope), mandatory: wanted.has(envelope.type) };
        channel.publish(exchange, envelope.type, Buffer.from(envelope.payload), options);
      }
      await channel.waitForConfirms().finally(() => channel.off("return", onReturn));
      if (!unbound) return true;
      publisher.drop(unbound);
      throw unbound;
    };

    const blame = (envelopes: readonly Envelope[], error: unknown): never => {
      const refused = envelopes.find(limits.refuses);
      throw refused ? new UnsendableEvent(refused, limits.refuses(refused)!) : error;
    };
    const connected = (): ConfirmChannel => {
      if (!publisher.channel) throw new Error("RabbitMQ is not connected");
      return publisher.channel;
    };

    return {
      async publish(envelopes) {
        const { drop } = publisher;
        const sending = send(connected(), envelopes).catch((error) => blame(envelopes, error));
        if (await within(timeFor(envelopes), sending)) return;
        // The broker would not notice the end of a blocked connection, and would block the next one too.
        if (!publisher.blocked) drop();
        throw new Error("RabbitMQ did not confirm in time");
      },
      isUp: () => publisher.channel !== undefined && !publisher.blocked,
      isReceiving: () => reader?.isReading() ?? true,
      trouble: state.trouble,
      refuses: limits.refuses,
      // AMQP has no count of what a reader holds unacknowledged. That is counted again once the reader has gone.
      waiting: async (consumer) => (await connected().checkQueue(queueOf({ consumer }))).messageCount,
      telemetry: { system: "rabbitmq", destination: (type) => `${exchange}:${type}` },
      close: async () => void await Promise.all([publisher.close(), reader?.close()]),
    };
  };
}
