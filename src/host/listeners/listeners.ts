import { once } from "node:events";
import http2 from "node:http2";
import type { AddressInfo } from "node:net";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Awaitable } from "../../mediator/values/result.ts";
import { errorCode } from "../../storage/drivers/errors.ts";
import type { Gateway } from "../composition/transports.ts";
import type { HostSettings } from "../settings/settings.ts";
import type { Certificates } from "../tls/certificates.ts";
import { caughtUp } from "../workarounds/caught-up.ts";
import { destroyLate } from "../workarounds/late-destroy.ts";
import { GrpcStream } from "./grpc-streams.ts";
import { listenHttps } from "./https-listener.ts";
import { type Listener, listenHttp, type PortListener } from "./listener.ts";
import { ServerTls } from "./server-tls.ts";

export interface Addresses {
  /** GraphQL, Connect and gRPC-Web, such as `http://127.0.0.1:4000`. With TLS, both start with `https`. */
  readonly http: string;
  /** Native gRPC over HTTP/2, such as `http://127.0.0.1:4001`. */
  readonly grpc: string;
}

export interface Listeners extends Listener {
  readonly addresses: Addresses;
}

export async function listen(
  gateway: Gateway,
  settings: HostSettings,
  { log, certificates }: { log: Logger; certificates: Certificates | undefined },
): Promise<Listeners> {
  const host = settings.HOST.replace(/^\[(.*)\]$/, "$1");
  const secure = certificates && new ServerTls(certificates, log);
  const open = async (
    name: "PORT" | "GRPC_PORT",
    start: (port: number) => Awaitable<PortListener>,
  ): Promise<PortListener> => {
    try {
      return await start(settings[name]);
    } catch (cause) {
      secure?.close();
      const problem = errorCode(cause) === "EADDRINUSE"
        ? `Port ${settings[name]} is in use on ${host}. Stop what listens there, or set ${name} to another port.`
        : `Cannot listen on ${host}:${settings[name]}: ${(cause as Error).message}. Check HOST and ${name}.`;
      throw new StartupError([problem], { cause });
    }
  };
  const http = await open(
    "PORT",
    (port) => secure ? listenHttps(gateway.fetch, host, port, secure, log) : listenHttp(gateway.fetch, host, port, log),
  );
  const grpc = await open("GRPC_PORT", (port) => listenGrpc(gateway, { host, port, log, secure })).catch(
    async (error) => {
      await http.drain();
      throw error;
    },
  );
  const urlOf = ({ port }: { port: number }): string =>
    `${secure ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${port}`;
  return {
    addresses: { http: urlOf(http), grpc: urlOf(grpc) },
    drain: async () => void await Promise.all([http.drain(), grpc.drain()]),
    destroy: () => (secure?.close(), http.destroy(), grpc.destroy()),
  };
}

/** `Deno.serve` sends no trailers, which gRPC needs. */
async function listenGrpc(
  gateway: Gateway,
  { host, port, log, secure }: { host: string; port: number; log: Logger; secure: ServerTls | undefined },
): Promise<PortListener> {
  // A client that drops its connection raises errors on sockets, sessions and streams. Unheard, any would end the process.
  const dropped = (error: unknown): void => log.debug("A gRPC connection failed", { error });
  const sessions = new Set<http2.ServerHttp2Session>();
  const server = secure ? secureGrpcServer(secure, dropped) : http2.createServer();
  server.on("connection", (socket) => socket.on("error", dropped).setNoDelay(true));
  server.on("sessionError", dropped);
  server.on("session", (session) => {
    destroyLate(session);
    sessions.add(session.on("error", dropped).on("close", () => sessions.delete(session)));
    const connection = { peer: session.socket.remoteAddress, dropped };
    session.on("stream", (stream, headers, _flags, raw?: string[]) => {
      if (gateway.hold) stream.once("close", gateway.hold());
      new GrpcStream(gateway.rpc, stream, headers, connection, raw).serve();
    });
  });
  await once(server.listen(port, host), "listening");
  server.on("error", (error) => log.error("The gRPC listener failed", { error }));

  return {
    port: (server.address() as AddressInfo).port,
    async drain() {
      await Promise.all([...sessions].map(caughtUp));
      await new Promise((resolve) => {
        server.close(resolve);
        for (const session of sessions) session.close();
      });
    },
    destroy: () => sessions.forEach((session) => session.destroy()),
  };
}

function secureGrpcServer(secure: ServerTls, dropped: (error: unknown) => void): http2.Http2Server {
  const server = http2.createSecureServer({ ...secure.options, rejectUnauthorized: true });
  secure.adopt(server);
  // The server's own listeners begin the session, which only an accepted client may have.
  const begin = server.listeners("secureConnection");
  return server.removeAllListeners("secureConnection").on("secureConnection", (socket) => {
    const client = socket.on("error", dropped).remoteAddress;
    const refusal = secure.judge(socket);
    if (!refusal) return begin.forEach((listener) => listener.call(server, socket));
    secure.report(refusal.cause, client);
    socket.destroy();
  });
}
