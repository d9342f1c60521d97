import { release } from "node:os";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import {
  type Address,
  type AzureCredential,
  parseConnectionString,
  parseNamespace,
} from "../../messaging/transports/service-bus/address.ts";
import type { EntityOptions } from "../../messaging/transports/service-bus/entities.ts";
import type { TransportFactory } from "../../messaging/transports/transport.ts";
import type { Application } from "../application.ts";
import type { HostSettings } from "../settings/settings.ts";

/** The namespace that the settings name, if any. */
export function serviceBusAddress(settings: HostSettings, credential?: AzureCredential): Address | undefined {
  const { AZURE_SERVICE_BUS_CONNECTION_STRING: text, AZURE_SERVICE_BUS_NAMESPACE: namespace } = settings;
  return text ? parseConnectionString(text) : namespace ? { ...parseNamespace(namespace)!, credential } : undefined;
}

export function serviceBusOptions(settings: HostSettings): EntityOptions {
  return { prefix: settings.AZURE_SERVICE_BUS_PREFIX, maxBytes: settings.AZURE_SERVICE_BUS_MAX_MESSAGE_BYTES };
}

export async function loadServiceBus(settings: HostSettings, application: Application): Promise<TransportFactory> {
  const address = serviceBusAddress(settings, application.azureCredential)!;
  const problems: string[] = [];
  if (!address.connectionString && !address.credential) {
    problems.push(
      "AZURE_SERVICE_BUS_NAMESPACE is set, but the application has no azureCredential. Give defineApp one, such as " +
        "new DefaultAzureCredential(), or set AZURE_SERVICE_BUS_CONNECTION_STRING instead.",
    );
  }
  try {
    release();
  } catch {
    problems.push(
      "The client of Service Bus reads the system's version. Add osRelease to the start task's --allow-sys.",
    );
  }
  if (problems.length > 0) throw new StartupError(problems);
  const { serviceBusTransport } = await import("../../messaging/transports/service-bus/service-bus.ts");
  return serviceBusTransport(address, serviceBusOptions(settings));
}
