import { ServiceBusAdministrationClient, ServiceBusClient, type ServiceBusSender } from "@azure/service-bus";
import type { Socket } from "node:net";
import { within } from "../../../mediator/time/sleep.ts";
import type { Address, AzureCredential } from "./address.ts";
import { messageOf, Refusal } from "./failures.ts";

/** How long the service keeps a request for a session open while there is none. */
export const LONG_POLL_MS = 20_000;
const FAREWELL_MS = 1000;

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

/**
 * The size of message that the service has granted an open sender. The client keeps it to itself, and does not fail a
 * send when the service ends the link over a larger one.
 */
export function grantedBytes(sender: ServiceBusSender): number {
  return (sender as { _sender?: { link?: { maxMessageSize?: number } } })._sender?.link?.maxMessageSize || Infinity;
}

/** The client's connection in `rhea`, its AMQP library. */
interface Connection {
  readonly socket?: Socket;
  emit(event: "disconnected", context: object): void;
}

/**
 * Ends a connection, with the service's consent if that comes soon. The client has no public way to do so without, and
 * its `close` leaves a request for a session waiting, whose timer would keep the process for a minute.
 */
export async function hangUp(client: ServiceBusClient): Promise<void> {
  type Inside = { _connectionContext?: { connection?: { _connection?: Connection } } };
  const current = (): Connection | undefined =>
    (client as unknown as Inside)._connectionContext?.connection?._connection;
  await within(FAREWELL_MS, client.close().catch(() => {}));
  const connection = current();
  if (!connection?.socket) return;
  const error = new Error("The connection was given up");
  const closed = new Promise((resolve) => connection.socket!.once("close", resolve));
  if (!connection.socket.destroyed) {
    connection.socket.destroy(error);
    await within(FAREWELL_MS, closed);
  }
  connection.emit("disconnected", { connection, error });
}
