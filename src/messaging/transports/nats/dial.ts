import { connect, type ConnectionOptions, getTransportFactory, type NatsConnection } from "@nats-io/transport-node";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";

/**
 * Connects, with a hold on the sockets, which the client does not offer. It takes all listeners off a socket that it
 * gives up, so a reset at that moment, as after a wrong password, would be an uncaught error and end the process.
 * `hangUp` also ends an attempt that is still waiting for a silent server.
 */
export function dial(options: ConnectionOptions): { connecting: Promise<NatsConnection>; hangUp(): void } {
  const sockets: Socket[] = [];
  let wanted = true;
  const guard = (socket: Socket): void => {
    const removeAll = socket.removeAllListeners.bind(socket);
    socket.removeAllListeners = (...event: Parameters<typeof removeAll>) => removeAll(...event).on("error", () => {});
    sockets.push(socket);
    if (!wanted) queueMicrotask(() => socket.destroy());
  };
  const connecting = connect(options).catch((error?: Error) => {
    // A server that wants a client's certificate may only hang up.
    const inHandshake = sockets.at(-1) instanceof TLSSocket && !/timeout|auth/i.test(error?.name ?? "");
    throw inHandshake ? new Error(`The TLS connection failed at once: ${error?.message ?? "closed"}`) : error;
  });
  // Each call of `connect` sets a factory of its own, and uses it only after it has returned.
  const factory = getTransportFactory()!;
  const create = factory.factory!;
  factory.factory = () => {
    let pending: Socket | undefined;
    return Object.defineProperty(create(), "pending", {
      get: () => pending,
      set: (socket) => (pending = socket) && guard(socket),
    });
  };
  return {
    connecting,
    hangUp() {
      wanted = false;
      for (const socket of sockets) socket.destroy();
    },
  };
}
