import { within } from "../../../mediator/time/sleep.ts";
import { BrokerState } from "../broker-state.ts";
import type { TransportFactory } from "../transport.ts";
import type { Address } from "./address.ts";
import { openAdmin } from "./clients.ts";
import { entitiesFor, type EntityOptions } from "./entities.ts";
import { refusalOf } from "./messages.ts";
import { Publisher } from "./publisher.ts";
import { Reader } from "./reader.ts";
import { countWaiting } from "./waiting.ts";

/** How long a start waits for the service. Creating many entities takes longer, and events wait meanwhile. */
const START_MS = 5000;

/**
 * Azure Service Bus: one topic, and for each consumer a subscription with a rule for each of its types. A key's events
 * are in one session, which one instance at a time reads. That keeps their order.
 */
export function serviceBusTransport(address: Address, options: Omit<EntityOptions, "topic">): TransportFactory {
  return async ({ subscriptions, log, canStore }) => {
    const entities = entitiesFor(subscriptions, { ...options, topic: address.topic });
    const { topic } = entities;
    const state = new BrokerState("Service Bus", log, [address.secret]);
    const admin = openAdmin(address);
    const warned = new Set<string>();
    const warn = (cause: string): void => {
      if (!warned.has(cause)) log.warn("Service Bus can lose events as it is set up", { cause });
      warned.add(cause);
    };

    // Apart, so that a topic which takes no more can still be emptied.
    const publisher = new Publisher(address, state, { entities, admin, warn });
    const hosted = entities.subscriptions.filter(({ receive }) => receive);
    const startBy = performance.now() + START_MS;
    await within(START_MS, publisher.tried);
    const onMissing = (): void => publisher.checkSoon();
    const reader = hosted.length === 0
      ? undefined
      : new Reader(address, { subscriptions: hosted, topic, state, log, canStore, onMissing });
    if (reader) await within(Math.max(startBy - performance.now(), 0), reader.tried);

    return {
      publish: (envelopes) => publisher.publish(envelopes),
      refuses: (envelope) => refusalOf(envelope, entities.maxBytes),
      isUp: () => publisher.isUp(),
      // A full topic is up now and then, for another attempt, and the probes should not see that as health.
      isReceiving: () => (reader?.isReading() ?? true) && !state.trouble(),
      trouble: state.trouble,
      async waiting(consumer) {
        const name = entities.subscriptions.find((each) => each.consumer === consumer)?.name;
        return name ? await countWaiting(name, { address, admin, topic }) : 0;
      },
      telemetry: { system: "servicebus", destination: () => topic },
      close: async () => void await Promise.all([publisher.close(), reader?.close()]),
    };
  };
}
