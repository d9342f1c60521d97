// A stand-in for Azure Service Bus on loopback, written from the service's documentation and its client's source.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { Access } from "./access.ts";
import { administer } from "./administration.ts";
import { serveAmqp } from "./amqp.ts";
import { Deliveries } from "./deliveries.ts";
import { Namespace } from "./namespace.ts";

/**
 * One port serves AMQP and HTTP, since the client takes both from one address. With a `certificate` it speaks TLS.
 * `connectionString(...rights)` makes a policy, and `down` and `up` are an outage.
 */
export async function serviceBus({ tier = "Standard", certificate } = {}) {
  const service = { namespace: new Namespace(tier), access: new Access(), deliveries: new Deliveries(), errors: [] };
  const { namespace, access, deliveries, errors } = service;
  const sockets = new Set();
  let isDown = false;
  const standIn = { ...service, afterAdministration() {} };

  const http = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const response = await administer(request, service);
    standIn.afterAdministration();
    return response;
  });
  const track = (
    socket,
  ) => (sockets.add(socket), socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
  const serve = (socket) => {
    if (isDown) return socket.destroy();
    track(socket).setNoDelay(true).once("data", (first) => {
      if (first.toString("latin1").startsWith("AMQP")) return serveAmqp(socket, first, service);
      const inner = track(net.connect(http.addr.port, "127.0.0.1"));
      inner.write(first);
      socket.pipe(inner).pipe(socket);
    });
  };
  const server = certificate ? tls.createServer(certificate, serve) : net.createServer(serve);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const host = `${certificate ? "localhost" : "127.0.0.1"}:${server.address().port}`;

  const exists = (subscription) =>
    namespace.topics.get(subscription.topic.name.toLowerCase())?.subscriptions.get(subscription.name.toLowerCase()) ===
      subscription;
  const clock = setInterval(() => (namespace.expire(), deliveries.flow(exists)), 20);

  return Object.assign(standIn, {
    host,
    connectionString(...rights) {
      const [name, key] = [`policy${access.policies.size}`, randomBytes(32).toString("base64")];
      access.policies.set(name, { key, rights });
      return `Endpoint=sb://${host}/;SharedAccessKeyName=${name};SharedAccessKey=${key}` +
        (certificate ? "" : ";UseDevelopmentEmulator=true");
    },
    down() {
      isDown = true;
      for (const socket of sockets) socket.destroy();
    },
    up() {
      isDown = false;
    },
    async [Symbol.asyncDispose]() {
      clearInterval(clock);
      standIn.down();
      server.close();
      await http.shutdown();
      if (errors.length > 0) throw errors[0];
    },
  });
}
