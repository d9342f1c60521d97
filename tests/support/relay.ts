import { once } from "node:events";
import net from "node:net";

/**
 * A loopback relay to `target`. `answer(bytes, number)` may reply in the server's place on the numbered connection.
 * `up` and `down` change the bytes on their way to the server and to the client.
 */
export async function relay(target, defaultPort, { answer, up = (bytes) => bytes, down = (bytes) => bytes } = {}) {
  const url = new URL(target);
  const upstream = { host: url.hostname, port: Number(url.port) || defaultPort };
  const sockets = [];
  const clients = [];
  const listener = net.createServer((client) => {
    const [server, number] = [net.connect(upstream), clients.push(client)];
    sockets.push(client, server);
    const cut = () => (client.end(), server.destroy());
    for (const socket of [client, server]) socket.on("error", cut).on("close", cut).setNoDelay(true);
    server.on("data", (bytes) => client.write(down(bytes)));
    client.on("data", (bytes) => {
      const reply = answer?.(bytes, number);
      reply ? client.write(reply) : server.write(up(bytes));
    });
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  url.host = `127.0.0.1:${listener.address().port}`;
  return {
    url: url.href,
    /** The sockets to the clients, in the order in which they connected. */
    clients,
    /** Refuses new connections, and keeps the open ones. */
    refuse: () => void listener.close(),
    [Symbol.dispose]: () => (listener.close(), sockets.forEach((socket) => socket.destroy())),
  };
}
