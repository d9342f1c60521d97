import type { BrokerServer } from "./broker-server.ts";
import { startNats } from "./nats-server.ts";
import { startRabbitmq } from "./rabbitmq-server.ts";
import type { Site } from "./site.ts";

export type Broker = "rabbitmq" | "nats";

export function startBroker(site: Site, broker: Broker): Promise<BrokerServer> {
  return broker === "nats" ? startNats(site) : startRabbitmq(site);
}
