// A place under a name of one's own, on a broker that others use too.
import { connect as connectNats } from "@nats-io/transport-node";
import { connect as connectAmqp } from "amqplib";
import { readAccess } from "../src/messaging/transports/nats/access.ts";
import { readNatsUrl } from "../src/messaging/transports/nats/address.ts";
import { Names } from "../src/messaging/transports/nats/names.ts";

export interface LodgedBroker {
  /** The setting with its address. */
  readonly setting: string;
  settings(url: string, prefix: string): Record<string, string>;
  /** Removes what an application with these consumers has made under the prefix. */
  clear(url: string, prefix: string, consumers: readonly string[]): Promise<void>;
}

export type BrokerName = "rabbitmq" | "nats";

const WAIT = { timeout: 30_000 };

export const LODGED_BROKERS: Readonly<Record<BrokerName, LodgedBroker>> = {
  rabbitmq: {
    setting: "AMQP_URL",
    settings: (url, prefix) => ({ AMQP_URL: url, AMQP_PREFIX: prefix }),
    async clear(url, prefix, consumers) {
      const connection = await connectAmqp(url);
      try {
        const channel = await connection.createChannel();
        for (const consumer of consumers) await channel.deleteQueue(`${prefix}.${consumer}`);
        await channel.deleteExchange(`${prefix}.events`);
      } finally {
        await connection.close();
      }
    },
  },
  nats: {
    setting: "NATS_URL",
    settings: (url, prefix) => ({ NATS_URL: url, NATS_PREFIX: prefix }),
    async clear(url, prefix) {
      const connection = await connectNats(readAccess(readNatsUrl(url)!, {}));
      try {
        const { events, types } = new Names(prefix);
        for (const stream of [events, types]) await connection.request(`$JS.API.STREAM.DELETE.${stream}`, "", WAIT);
      } finally {
        await connection.close();
      }
    },
  },
};

/** The brokers whose address is in the environment, each with that address. */
export function brokersAtHand(): Map<BrokerName, string> {
  const names = Object.keys(LODGED_BROKERS) as BrokerName[];
  const urls = names.map((name) => [name, Deno.env.get(LODGED_BROKERS[name].setting)?.trim() ?? ""] as const);
  return new Map(urls.filter(([, url]) => url));
}
