import type { Application } from "../host/application.ts";
import { chooseTransport } from "../host/composition/brokers.ts";
import { planDatabases } from "../host/composition/only-databases.ts";
import { BROKERS, brokersIn, checkBrokers } from "../host/settings/brokers.ts";
import type { Variables } from "../host/settings/environment.ts";
import { Logger } from "../mediator/observe/log.ts";
import { consumerName, consumersOf } from "../messaging/declare/consumer.ts";
import { databaseTransport } from "../messaging/transports/transport.ts";
import { CliError } from "./cli-error.ts";

export interface BrokerBacklog {
  readonly broker: string;
  readonly consumers: readonly { readonly consumer: string; readonly waiting: number }[];
}

/** Asks the broker that the settings choose what it holds for each consumer, wherever that runs. It takes no event. */
export async function readBrokerBacklog(application: Application, variables: Variables): Promise<BrokerBacklog> {
  const [problem] = application.transport ? [] : checkBrokers(variables);
  if (problem) throw new CliError(problem);
  const { settings } = planDatabases(application, variables);
  const factory = await chooseTransport(application, settings);
  if (factory === databaseTransport) return { broker: "The database transport", consumers: [] };
  const broker = application.transport ? "The application's transport" : BROKERS[brokersIn(settings)[0]].name;
  const subscriptions = application.modules.flatMap((module) =>
    consumersOf(module).filter(({ schedule }) => !schedule).map((consumer) => ({
      consumer: consumerName(module, consumer),
      types: consumer.events.map(({ type }) => type),
    }))
  );
  let cause: unknown;
  const transport = await factory({ subscriptions, log: new Logger((record) => cause ??= record.cause, "warn") });
  try {
    if (!transport.waiting) {
      throw new CliError(`${broker} cannot count the events that it holds. Look at the broker's own figures.`);
    }
    const consumers = [];
    for (const { consumer } of subscriptions) {
      const waiting = await transport.waiting(consumer).catch((error) => {
        throw new CliError(`${broker} did not say what it holds for ${consumer}: ${cause ?? error.message}`);
      });
      consumers.push({ consumer, waiting });
    }
    return { broker, consumers };
  } finally {
    await transport.close();
  }
}
