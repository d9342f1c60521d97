// It imports nothing, since the edge bundle holds it and `cli/permissions.ts` reads it before anything is installed.

export interface Broker {
  readonly name: string;
  /** A value for the setting that chooses it. */
  readonly example: string;
  /** Its optional packages, each with its major version, as in `name@3`. */
  readonly packages?: readonly string[];
  /** Its settings that name a file, which the server must be allowed to read. */
  readonly files?: readonly string[];
}

/** Each broker, by the setting that chooses it. `composition/brokers.ts` loads its transport. */
const TABLE = {
  AMQP_URL: { name: "RabbitMQ", example: "amqp://user:password@127.0.0.1:5672" },
  NATS_URL: {
    name: "NATS",
    example: "nats://127.0.0.1:4222",
    packages: ["@nats-io/transport-node@3", "@nats-io/jetstream@3"],
    files: ["NATS_CREDS", "NATS_CA", "NATS_CERT", "NATS_KEY"],
  },
  AZURE_SERVICE_BUS_CONNECTION_STRING: {
    name: "Service Bus",
    example: "Endpoint=sb://NAMESPACE.servicebus.windows.net/;SharedAccessKeyName=NAME;SharedAccessKey=KEY",
    packages: ["@azure/service-bus@7"],
  },
  AZURE_SERVICE_BUS_NAMESPACE: {
    name: "Service Bus",
    example: "NAMESPACE.servicebus.windows.net",
    packages: ["@azure/service-bus@7"],
  },
  DAPR_PUBSUB: { name: "Dapr", example: "pubsub" },
} satisfies Record<string, Broker>;

export type BrokerSetting = keyof typeof TABLE;
export const BROKERS: Readonly<Record<BrokerSetting, Broker>> = TABLE;
export const BROKER_SETTINGS = Object.keys(TABLE) as readonly BrokerSetting[];

/** The settings that choose a broker and are set. A process starts only with one or none. */
export function brokersIn(settings: Readonly<Partial<Record<BrokerSetting, unknown>>>): BrokerSetting[] {
  return BROKER_SETTINGS.filter((name) => String(settings[name] ?? "").trim() !== "");
}

/** Such as `A, B or C`. */
export function inWords(names: readonly string[], last: "and" | "or"): string {
  return [names.slice(0, -1).join(", "), names.at(-1)].filter(Boolean).join(` ${last} `);
}

export function checkBrokers(variables: Readonly<Record<string, string | undefined>>): string[] {
  const chosen = brokersIn(variables);
  if (chosen.length < 2) return [];
  return [
    `${inWords(chosen, "and")} are set, but events go through one broker. Keep one, and unset the ` +
    `other${chosen.length > 2 ? "s" : ""}. To change brokers without losing events, start with "tenon events pause".`,
  ];
}
