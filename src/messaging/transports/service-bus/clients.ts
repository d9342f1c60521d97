import { ServiceBusAdministrationClient, ServiceBusClient } from "@azure/service-bus";
import type { Address, AzureCredential } from "./address.ts";
import { messageOf, Refusal } from "./failures.ts";

/** How long the service keeps a request for a session open while there is none. */
export const LONG_POLL_MS = 20_000;

/** Tenon repeats what fails. The client would wait 30 s each time, and hide the trouble meanwhile. */
const retryOptions = { maxRetries: 0 };

export function openClient({ host, connectionString, credential }: Address): ServiceBusClient {
  const options = { retryOptions: { ...retryOptions, timeoutInMs: LONG_POLL_MS } };
  return connectionString
    ? new ServiceBusClient(connectionString, options)
    : new ServiceBusClient(host, explained(credential!), options);
}

/** There is none for a ready-made signature, which that client cannot send. */
export function openAdmin({ host, connectionString, credential }: Address): ServiceBusAdministrationClient | undefined {
  if (!connectionString) return new ServiceBusAdministrationClient(host, explained(credential!), { retryOptions });
  if (connectionString.includes(";SharedAccessSignature=")) return undefined;
  return new ServiceBusAdministrationClient(connectionString, { retryOptions });
}

/** So that a credential's own failure is not taken for an outage of the service. */
function explained(credential: AzureCredential): AzureCredential {
  return {
    async getToken(...request) {
      const refusal = (why: string): Refusal => new Refusal("CREDENTIALS_REFUSED", `The azureCredential ${why}`);
      const token = await Promise.try(() => credential.getToken(...request))
        .catch((error) => Promise.reject(refusal(`failed: ${messageOf(error)}`)));
      if (!token) throw refusal("gave no token");
      return token;
    },
  };
}
