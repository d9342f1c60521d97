// Waits on: a `Deno.serve` that can ask for a client certificate, and take a renewed one of its own.
import { once } from "node:events";
import net, { type AddressInfo } from "node:net";
import tls from "node:tls";
import { type Fetch, pathOf } from "../../gateway/intake/router.ts";
import { isProbePath } from "../../gateway/probes/probes.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { listenHttp, type PortListener } from "./listener.ts";
import type { Refusal, ServerTls } from "./server-tls.ts";

interface Client {
  readonly hostname: string | undefined;
  readonly refusal: Refusal | undefined;
}

const LOOPBACK = "127.0.0.1";

/**
 * The HTTP port with TLS. `node:tls` relays each connection to a server on loopback, which answers no other. A client
 * that lacks a demanded certificate gets the probes, which an orchestrator asks without one, and nothing else.
 */
export async function listenHttps(
  fetch: Fetch,
  host: string,
  port: number,
  secure: ServerTls,
  log: Logger,
): Promise<PortListener> {
  const byRelay = new Map<string, Client>();
  const sockets = new Set<tls.TLSSocket>();
  const serve: Fetch = (request, info) => {
    const relay = info!.remoteAddr as Deno.NetAddr;
    const client = byRelay.get(`${relay.hostname}:${relay.port}`);
    if (!client) return Promise.resolve(new Response(null, { status: 403 }));
    const { refusal, hostname } = client;
    if (refusal && !isProbePath(pathOf(request.url))) {
      secure.report(refusal.cause, hostname);
      return Promise.resolve(new Response(`Refused, since ${refusal.cause}.\n`, { status: refusal.status }));
    }
    // A copy of the request could not become a WebSocket.
    Object.defineProperty(request, "url", { value: request.url.replace(/^http:/, "https:") });
    return fetch(request, { ...info, remoteAddr: { transport: "tcp", hostname } });
  };

  const server = tls.createServer({ ...secure.options, rejectUnauthorized: false, ALPNProtocols: ["h2", "http/1.1"] });
  secure.adopt(server);
  const inner = listenHttp(serve, LOOPBACK, 0, log);
  server.on("secureConnection", (socket) => {
    const client = { hostname: socket.remoteAddress, refusal: secure.judge(socket) };
    if (socket.destroyed) return;
    const relay = net.connect({ host: LOOPBACK, port: inner.port }, () => {
      const address = `${relay.localAddress}:${relay.localPort}`;
      byRelay.set(address, client);
      relay.once("close", () => byRelay.get(address) === client && byRelay.delete(address));
      socket.pipe(relay).pipe(socket);
    });
    sockets.add(socket);
    // What is still unread would keep the socket from closing.
    relay.setNoDelay(true).on("error", () => socket.destroy()).on("close", () => socket.resume().destroySoon());
    socket.setNoDelay(true).on("error", () => relay.destroy()).on(
      "close",
      () => (sockets.delete(socket), relay.destroy()),
    );
  });
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    await inner.drain();
    throw error;
  }
  server.on("error", (error) => secure.report(error.message, undefined));
  return {
    port: (server.address() as AddressInfo).port,
    async drain() {
      server.close();
      await inner.drain();
      // The last answers are still on their way through the relays.
      await Promise.all([...sockets].map((socket) => new Promise((resolve) => socket.once("close", resolve))));
    },
    destroy: () => (inner.destroy(), sockets.forEach((socket) => socket.destroy())),
  };
}
