import type { ChannelModel, ConfirmChannel, ConsumeMessage, Message, Options } from "amqplib";
import { Buffer } from "node:buffer";
import { DEFAULT_TENANT } from "../mediator/caller.ts";
import type { Logger } from "../mediator/log.ts";
import { within } from "../mediator/sleep.ts";
import { type Envelope, EventId } from "./envelope.ts";
import { Pump } from "./pump.ts";
import { Link } from "./rabbitmq-link.ts";
import type { Receive, Subscription, TransportFactory } from "./transport.ts";

const CONFIRM_TIMEOUT_MS = 10_000;
const PREFETCH = 500;

/**
 * RabbitMQ: one exchange, routed by event type, and a durable queue for each consumer. Every process declares all the
 * queues before it publishes. One instance at a time reads a queue, which keeps the order, and all of them share the
 * work from the inbox.
 */
export function rabbitmqTransport(url: string, prefix: string): TransportFactory {
  return async ({ subscriptions, log }) => {
    const exchange = `${prefix}.events`;
    const queueOf = ({ consumer }: Subscription): string => `${prefix}.${consumer}`;
    const declare = async (connection: ChannelModel, drop: () => void): Promise<ConfirmChannel> => {
      const channel = await connection.createConfirmChannel();
      channel.on("error", drop).on("close", drop);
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
    const publisher = new Link(url, log, declare);
    const hosted = subscriptions.filter(({ receive }) => receive);
    const reader = hosted.length === 0 ? undefined : new Link(url, log, async (connection, drop) => {
      const channel = await declare(connection, drop);
      await channel.prefetch(PREFETCH);
      for (const subscription of hosted) {
        await read(channel, queueOf(subscription), subscription.receive!, { drop, log });
      }
      return channel;
    });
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

    return {
      async publish(envelopes) {
        const { channel, drop } = publisher;
        if (!channel) throw new Error("RabbitMQ is not connected");
        if (await within(CONFIRM_TIMEOUT_MS, send(channel, envelopes))) return;
        // The broker would not notice the end of a blocked connection, and would block the next one too.
        if (!publisher.blocked) drop();
        throw new Error("RabbitMQ did not confirm in time");
      },
      isUp: () => publisher.channel !== undefined && !publisher.blocked,
      close: async () => void await Promise.all([publisher.close(), reader?.close()]),
    };
  };
}

/** Hands a queue's messages to `receive` in order, and acknowledges them once they are stored. */
async function read(
  channel: ConfirmChannel,
  queue: string,
  receive: Receive,
  link: { drop(): void; log: Logger },
): Promise<void> {
  const unstored: ConsumeMessage[] = [];
  const pump = new Pump(`Storing events from ${queue}`, link.log, async () => {
    const batch = unstored.slice();
    if (batch.length === 0) return;
    await receive(batch.map(toEnvelope)).catch((error) => {
      pump.wake();
      throw error;
    });
    unstored.splice(0, batch.length);
    if (open) { for (const message of batch) channel.ack(message); }
  });
  let open = true;
  channel.on("close", () => {
    open = false;
    pump.stop();
  });
  await channel.consume(queue, (message) => {
    // The queue was deleted. Connecting again declares it again.
    if (!message) return link.drop();
    unstored.push(message);
    pump.wake();
  });
}

function propertiesOf({ id, type, key, tenant, requestId, traceparent, emittedAt }: Envelope): Options.Publish {
  const headers = { key, tenant, traceparent, "request-id": requestId, "emitted-at": emittedAt };
  return { persistent: true, messageId: id, type, contentType: "application/protobuf", headers };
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
