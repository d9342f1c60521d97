// It is loaded only where a setting asks for Dapr.
import { EVENTS_PATH, type Subscriber } from "../../gateway/dapr/subscriber.ts";
import type { Module } from "../../mediator/declare/module.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { consumerName, consumersOf } from "../../messaging/declare/consumer.ts";
import { daprTransport } from "../../messaging/transports/dapr/dapr.ts";
import { Deliveries, type Inboxes } from "../../messaging/transports/dapr/deliveries.ts";
import { SUBSCRIPTION_METADATA } from "../../messaging/transports/dapr/messages.ts";
import type { SidecarAddress } from "../../messaging/transports/dapr/sidecar.ts";
import type { TransportFactory } from "../../messaging/transports/transport.ts";
import type { Application } from "../application.ts";
import { isDapr, sidecarUrl, withConsumers } from "../settings/dapr.ts";
import type { HostSettings } from "../settings/settings.ts";
import { remoteSetting } from "../settings/topology.ts";
import type { Plan } from "./plan.ts";

export { dialDapr } from "../upstreams/dial-dapr.ts";

/** What a sidecar takes by default, and so what another system may publish. */
const SIDECAR_BYTES = 4 << 20;
/** For what a sidecar adds to another system's event. */
const SPARE_BYTES = 64 << 10;

const topicOf = ({ DAPR_PREFIX }: HostSettings): string => `${DAPR_PREFIX}.events`;

export function sidecarOf(settings: HostSettings): SidecarAddress {
  return { url: sidecarUrl(settings)!, token: settings.DAPR_API_TOKEN };
}

export function publisherOf(
  settings: HostSettings,
  { modules }: Application,
  hosted: readonly Module[],
): TransportFactory {
  return daprTransport({
    sidecar: sidecarOf(settings),
    pubsub: settings.DAPR_PUBSUB!,
    topic: topicOf(settings),
    maxBytes: settings.DAPR_MAX_MESSAGE_BYTES,
    subscribes: withConsumers(hosted).length > 0,
    split: withConsumers(modules).some((module) => !hosted.includes(module)),
  });
}

/** One subscription serves all of a process's consumers and databases, and stays the same from release to release. */
export function subscriberOf({ settings, topology }: Plan, inboxes: readonly Inboxes[], log: Logger): Subscriber {
  const topic = topicOf(settings);
  const consumers = topology.hosted.flatMap((module) =>
    consumersOf(module).filter(({ schedule }) => !schedule)
      .map((consumer) => ({ name: consumerName(module, consumer), types: consumer.events.map(({ type }) => type) }))
  );
  const deliveries = consumers.length === 0 ? undefined : new Deliveries({
    inboxes,
    topic,
    firstConsumer: consumers[0].name,
    isDeclared: (type) => consumers.some(({ types }) => types.includes(type)),
    holdMs: settings.TENON_TIMEOUT,
    batchSize: settings.TENON_EVENTS_BATCH_SIZE,
    log,
  });
  return {
    token: settings.APP_API_TOKEN,
    // Dapr's wrapping of bytes is base64.
    maxBytes: Math.ceil(Math.max(settings.DAPR_MAX_MESSAGE_BYTES, SIDECAR_BYTES) * 4 / 3) + SPARE_BYTES,
    accept: deliveries?.accept.bind(deliveries),
    subscriptions(appId) {
      if (!deliveries) return [];
      const twin = withConsumers(topology.remotes.keys())
        .find((module) => topology.remotes.get(module)!.some((url) => isDapr(url) && url.host === appId));
      if (!twin) {
        return [{ pubsubname: settings.DAPR_PUBSUB, topic, route: EVENTS_PATH, metadata: SUBSCRIPTION_METADATA }];
      }
      log.error(
        `This process has the Dapr app id "${appId}" of ${remoteSetting(twin)}, and would take that module's events. ` +
          "It does not subscribe. Give it an app id of its own.",
      );
      return [];
    },
  };
}
