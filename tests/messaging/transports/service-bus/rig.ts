import { Logger } from "../../../../src/mediator/observe/log.ts";
import { parseConnectionString } from "../../../../src/messaging/transports/service-bus/address.ts";
import { hangUp } from "../../../../src/messaging/transports/service-bus/client-internals.ts";
import { openClient } from "../../../../src/messaging/transports/service-bus/clients.ts";
import { serviceBusTransport } from "../../../../src/messaging/transports/service-bus/service-bus.ts";
import { until } from "../../../support/apps.ts";
import { serviceBus } from "../../../support/service-bus/stand-in.ts";

export const TOPIC = "tenon.events";
export const NAME = "tenon.a.one";
const SIDE_BY_SIDE = { sanitizeOps: false, sanitizeResources: false, sanitizeExit: false };

/** Registers cases that run side by side, since they mostly wait. Each gets a namespace of its own. */
export function testTogether(name, cases) {
  const run = (body) => async () => {
    await using cleanup = new AsyncDisposableStack();
    await body(await createRig(cleanup));
  };
  Deno.test(name, async (t) => {
    await Promise.all(Object.entries(cases).map(([name, body]) => t.step({ name, fn: run(body), ...SIDE_BY_SIDE })));
  });
}

async function createRig(cleanup) {
  const service = cleanup.use(await serviceBus());
  const { namespace } = service;
  const inbox = new Map();
  return {
    service,
    namespace,
    inbox,
    /** Waits for so many events, and gives their ids. */
    arrived: async (count) => (await until(() => inbox.size >= count), [...inbox.keys()]),
    subscription: () => namespace.subscription(TOPIC, NAME),

    /** What an operator would create for `a.one`. */
    byHand({ topic, subscription, rule = { name: "x", label: "t.X" } } = {}) {
      if (!namespace.topics.has(TOPIC)) namespace.createTopic(TOPIC, topic);
      return namespace.createSubscription(TOPIC, NAME, { RequiresSession: "true", ...subscription }, rule);
    },

    /** A process that hosts `a.one` unless `reads` is false. `send` repeats a batch as the relay does. */
    async open(options = {}) {
      const { rights = ["Manage"], types = ["t.X"], reads = true, maxBytes = 256 << 10, canStore, beforeStore } =
        options;
      const receive = async (envelopes) => {
        await beforeStore?.();
        for (const envelope of envelopes) inbox.set(envelope.id, envelope);
      };
      const logs = [];
      const address = parseConnectionString(options.connectionString ?? service.connectionString(...rights));
      const transport = await serviceBusTransport(address, { prefix: "tenon", maxBytes })({
        subscriptions: options.subscriptions ?? [{ consumer: "a.one", types, receive: reads ? receive : undefined }],
        log: new Logger((record) => logs.push(record), "info"),
        canStore,
      });
      cleanup.defer(() => transport.close());
      return {
        ...transport,
        logs,
        /** The causes that it has logged for a trouble, once it reports that. */
        async troubled(trouble) {
          await until(() => transport.trouble() === trouble, `${trouble}`);
          return logs.filter(({ reason }) => reason === trouble).map(({ cause }) => cause);
        },
        well: () => until(() => transport.isUp() && transport.isReceiving()),
        send: (batch) => until(() => transport.isUp() && transport.publish(batch).then(() => true, () => false)),
      };
    },

    /** Sends as another system would, through the official client alone. */
    async sendForeign(...messages) {
      const client = openClient(parseConnectionString(service.connectionString("Send")));
      const sender = client.createSender(TOPIC);
      for (const message of messages) await sender.sendMessages(message);
      await hangUp(client);
    },
  };
}
