import { once } from "node:events";
import http2 from "node:http2";
import type { AddressInfo } from "node:net";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { errorCode } from "../../storage/drivers/errors.ts";
import type { Gateway } from "../composition/transports.ts";
import type { HostSettings } from "../settings/settings.ts";
import { caughtUp } from "../workarounds/caught-up.ts";
import { destroyLate } from "../workarounds/late-destroy.ts";
import { GrpcStream } from "./grpc-streams.ts";

export interface Addresses {
  /** GraphQL, Connect and gRPC-Web, such as `http://127.0.0.1:4000`. */
  readonly http: string;
  /** Native gRPC over HTTP/2 without TLS, such as `http://127.0.0.1:4001`. */
  readonly grpc: string;
}

interface Listener {
  /** Stops accepting, and resolves when the running requests have ended. */
  drain(): Promise<void>;
  destroy(): void;
}

export interface Listeners extends Listener {
  readonly addresses: Addresses;
}

export async function listen(gateway: Gateway, settings: HostSettings, log: Logger): Promise<Listeners> {
  const host = settings.HOST.replace(/^\[(.*)\]$/, "$1");
  const open = async (name: "PORT" | "GRPC_PORT", start: typeof listenGrpc): ReturnType<typeof listenGrpc> => {
    try {
      return await start(gateway, host, settings[name], log);
    } catch (cause) {
      const problem = errorCode(cause) === "EADDRINUSE"
        ? `Port ${settings[name]} is in use on ${host}. Stop what listens there, or set ${name} to another port.`
        : `Cannot listen on ${host}:${settings[name]}: ${(cause as Error).message}. Check HOST and ${name}.`;
      throw new StartupError([problem], { cause });
    }
  };
  const http = await open("PORT", listenHttp);
  const grpc = await open("GRPC_PORT", listenGrpc).catch(async (error) => {
    await http.drain();
    throw error;
  });
  const urlOf = ({ port }: { port: number }): string => `http://${host.includes(":") ? `[${host}]` : host}:${port}`;
  return {
    addresses: { http: urlOf(http), grpc: urlOf(grpc) },
    drain: async () => void await Promise.all([http.drain(), grpc.drain()]),
    destroy: () => (http.destroy(), grpc.destroy()),
  };
}

function listenHttp(gateway: Gateway, hostname: string, port: number): Promise<Listener & { port: number }> {
  const server = Deno.serve({ hostname, port, onListen: () => {} }, gateway.fetch);
  // A shutdown that has begun cannot be made forceful, so what outlasts it is only kept from holding the process.
  return Promise.resolve({ port: server.addr.port, drain: () => server.shutdown(), destroy: () => server.unref() });
}

/** `Deno.serve` sends no trailers, which gRPC needs. */
async function listenGrpc(
  gateway: Gateway,
  host: string,
  port: number,
  log: Logger,
): Promise<Listener & { port: number }> {
  // A client that drops its connection raises errors on sockets, sessions and streams. Unheard, any would end the process.
  const dropped = (error: unknown): void => log.debug("A gRPC connection failed", { error });
  const sessions = new Set<http2.ServerHttp2Session>();
  const server = http2.createServer();
  server.on("connection", (socket) => socket.on("error", dropped).setNoDelay(true));
  server.on("sessionError", dropped);
  server.on("session", (session) => {
    destroyLate(session);
    sessions.add(session.on("error", dropped).on("close", () => sessions.delete(session)));
    const connection = { peer: session.socket.remoteAddress, dropped };
    session.on("stream", (stream, headers) => new GrpcStream(gateway.rpc, stream, headers, connection).serve());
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
