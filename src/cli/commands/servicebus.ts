import { serviceBusAddress, serviceBusOptions } from "../../host/composition/service-bus.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { parseVariables } from "../../host/settings/environment.ts";
import { SETTINGS } from "../../host/settings/settings.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { consumerName, consumersOf } from "../../messaging/declare/consumer.ts";
import {
  CATCH_ALL,
  type Entities,
  entitiesFor,
  entityName,
  largeMessageKilobytes,
  LOCK_DURATION,
  MAX_DELIVERY_COUNT,
  sqlText,
} from "../../messaging/transports/service-bus/entities.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { loadApplication } from "../load-application.ts";

type Flags = Readonly<Record<string, string | number | boolean | undefined>>;

export const servicebus: Command = defineCommand({
  summary: "Print the az commands that create the application's entities in Azure Service Bus",
  details: "It reads the AZURE_SERVICE_BUS settings, and connects to nothing. The script can be run for each release.",
  flags: {
    "resource-group": { value: "NAME", help: "Default: the script reads RESOURCE_GROUP" },
    namespace: { value: "NAME", help: "Default: that of the settings, or else the script reads NAMESPACE" },
    app: APP_FLAG,
  },
  examples: ["servicebus --resource-group shop > service-bus.sh"],
  async run({ "resource-group": group, namespace, app }) {
    const problems: string[] = [];
    const settings = parseVariables(SETTINGS, processVariables(), problems);
    const own = problems.filter((problem) => problem.startsWith("AZURE_SERVICE_BUS_"));
    if (own.length > 0) throw new StartupError(own);
    const subscriptions = (await loadApplication(app)).modules.flatMap((module) =>
      consumersOf(module).filter(({ schedule }) => !schedule)
        .map((each) => ({ consumer: consumerName(module, each), types: each.events.map(({ type }) => type) }))
    );
    const address = serviceBusAddress(settings);
    const entities = entitiesFor(subscriptions, { ...serviceBusOptions(settings), topic: address?.topic });
    console.log("%s", scriptFor(entities, group?.trim(), (namespace?.trim() ?? address?.host)?.split(/[.:]/)[0]));
  },
});

function scriptFor(entities: Entities, group: string | undefined, namespace: string | undefined): string {
  const { topic } = entities;
  const given = (text: string | undefined, variable: string): string => text ? quoted(text) : `"\${${variable}:?}"`;
  const place = `--resource-group=${given(group, "RESOURCE_GROUP")} --namespace-name=${given(namespace, "NAMESPACE")}`;
  const lines = [
    "#!/bin/sh",
    "set -e",
    `topic() { az servicebus topic "$@" ${place} --output=none; }`,
    "",
    // Creating one that exists would reset what an operator has changed.
    `${call("show", { name: topic })} 2>/dev/null ||`,
    `  ${
      call("create", { name: topic, "enable-ordering": true, "max-message-size": largeMessageKilobytes(entities) })
    }`,
  ];
  for (const { name, types } of entities.subscriptions) {
    const subscription = { "topic-name": topic, name };
    const rule = (name: string): Flags => ({ "topic-name": topic, "subscription-name": subscription.name, name });
    const settings = {
      "enable-session": true,
      "lock-duration": LOCK_DURATION,
      "max-delivery-count": MAX_DELIVERY_COUNT,
      "enable-dead-lettering-on-message-expiration": true,
    };
    lines.push(
      "",
      `${call("subscription show", subscription)} 2>/dev/null ||`,
      `  ${call("subscription create", { ...subscription, ...settings })}`,
      ...types.map((type) => call("subscription rule create", { ...rule(entityName(type)), ...filterFor(type) })),
      `if ${call("subscription rule show", rule(CATCH_ALL))} 2>/dev/null; then`,
      `  ${call("subscription rule delete", rule(CATCH_ALL))}`,
      "fi",
    );
  }
  return lines.join("\n");
}

/** `az` would read a value that starts with "@" from a file. */
function filterFor(type: string): Flags {
  return type.startsWith("@")
    ? { "filter-sql-expression": `sys.Label IN (${sqlText(type)})` }
    : { "filter-type": "CorrelationFilter", label: type };
}

function call(command: string, flags: Flags): string {
  const given = Object.entries(flags).filter(([, value]) => value !== undefined);
  return ["topic", command, ...given.map(([name, value]) => `--${name}=${quoted(String(value))}`)].join(" ");
}

function quoted(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
