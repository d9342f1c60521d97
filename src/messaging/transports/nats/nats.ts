import { within } from "../../../mediator/time/sleep.ts";
import { BrokerState } from "../broker-state.ts";
import { StoreWatch } from "../store-watch.ts";
import type { TransportFactory } from "../transport.ts";
import { type AccessFiles, readAccess } from "./access.ts";
import { readNatsUrl } from "./address.ts";
import { lossesOf } from "./entities.ts";
import { ANSWER_MS, Link, type Session } from "./link.ts";
import { Names } from "./names.ts";
import { Publisher } from "./publisher.ts";
import { Reader } from "./reader.ts";
import { keepTrimming } from "./trim.ts";

export interface NatsSettings extends AccessFiles {
  readonly NATS_URL?: string;
  readonly NATS_PREFIX: string;
  readonly NATS_REPLICAS?: number;
  readonly NATS_MAX_BYTES?: number;
}

/**
 * NATS JetStream: one stream from which an event is removed once every durable has it, and a durable for each
 * consumer. Every process declares all of them before it publishes.
 *
 * @throws StartupError if a file of the settings cannot be used.
 */
export function natsTransport(settings: NatsSettings): TransportFactory {
  const address = readNatsUrl(settings.NATS_URL!)!;
  const names = new Names(settings.NATS_PREFIX);
  readAccess(address, settings);
  return async ({ subscriptions, log, canStore }) => {
    const layout = { names, subscriptions, replicas: settings.NATS_REPLICAS, maxBytes: settings.NATS_MAX_BYTES };
    const state = new BrokerState("NATS", log);
    const publisher = new Publisher(layout, state);

    /** Aborted while this instance leaves the reading to others. */
    let reading = new AbortController();
    const read = (session: Session | undefined): void => {
      if (!session) return;
      watch?.reset();
      const signal = AbortSignal.any([session.ended, reading.signal]);
      for (const reader of readers) reader.read(session, signal);
    };
    const watch = !subscriptions.some(({ receive }) => receive) ? undefined : new StoreWatch({
      log,
      canStore,
      sources: "NATS's consumers",
      leave: () => Promise.resolve(reading.abort()),
      resume() {
        reading = new AbortController();
        read(link.session);
      },
    });
    const readers = subscriptions.flatMap(({ receive, ...rest }) =>
      receive ? [new Reader({ ...rest, receive, names, state, log, watch: watch! })] : []
    );

    let warned = false;
    const link: Link = new Link({
      layout,
      state,
      access: () => readAccess(address, settings),
      begin(session) {
        publisher.prepare(session);
        read(session);
        keepTrimming(session, state);
        const losses = lossesOf(session.stream);
        if (warned || losses.length === 0) return;
        warned = true;
        log.warn(`The NATS stream ${names.events} may drop events that a consumer has not taken`, { settings: losses });
      },
    });
    await within(ANSWER_MS, link.tried);

    const connected = (): Session => {
      if (!link.session) throw new Error("NATS is not connected");
      return link.session;
    };
    return {
      publish: async (envelopes) => await publisher.publish(connected(), envelopes),
      refuses: (envelope) => publisher.refuses(envelope),
      isUp: () => link.session !== undefined,
      // Also while the stream refuses events: `isUp` must then stay true, so that the relay goes on trying.
      isReceiving: () => !state.trouble() && !reading.signal.aborted,
      trouble: state.trouble,
      waiting: async (consumer) => await connected().entities.waiting(consumer),
      telemetry: { system: "nats", destination: (type) => names.subject(type) },
      async close() {
        watch?.close();
        reading.abort();
        publisher.close();
        await link.close();
      },
    };
  };
}
