// What the client has no public way to do. Should its insides change, each of these does nothing, and the tests tell.
import type { ServiceBusClient, ServiceBusSender } from "@azure/service-bus";
import type { Socket } from "node:net";
import { within } from "../../../mediator/time/sleep.ts";

interface InsideClient {
  readonly _connectionContext?: {
    /** That of `rhea-promise`, around that of `rhea`. */
    readonly connection?: {
      once(event: "disconnected", listener: (context: { error?: Error }) => void): void;
      readonly _connection?: { readonly socket?: Socket; emit(event: "disconnected", context: object): void };
    };
  };
}

const FAREWELL_MS = 1000;

/**
 * The size of message that the service has granted an open sender. The client does not fail a send when the service
 * ends the link over a larger one.
 */
export function grantedBytes(sender: ServiceBusSender): number {
  return (sender as { _sender?: { link?: { maxMessageSize?: number } } })._sender?.link?.maxMessageSize || Infinity;
}

/** The client fails only some of the requests that were on their way, and leaves the rest to their time limits. */
export function onDisconnect(client: ServiceBusClient, listener: (cause: Error) => void): void {
  (client as unknown as InsideClient)._connectionContext?.connection
    ?.once("disconnected", ({ error }) => listener(error ?? new Error("The connection was closed")));
}

/**
 * Ends a connection, with the service's consent if that comes soon. The client's `close` waits for that for a minute,
 * and so does a request for a session that it leaves behind.
 */
export async function hangUp(client: ServiceBusClient): Promise<void> {
  await within(FAREWELL_MS, client.close().catch(() => {}));
  const connection = (client as unknown as InsideClient)._connectionContext?.connection?._connection;
  const socket = connection?.socket;
  if (!socket) return;
  const error = new Error("The connection was given up");
  if (!socket.destroyed) {
    await within(
      FAREWELL_MS,
      new Promise((closed) => socket.once("close", closed).destroy(error)),
    );
  }
  connection.emit("disconnected", { connection, error });
}
