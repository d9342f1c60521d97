import { createGrpcTransport } from "@connectrpc/connect-node";
import type { TLSSocket } from "node:tls";
import { connectOverFetch } from "../../gateway/rpc/call/fetch-connection.ts";
import type { Connection } from "../../gateway/rpc/call/remote-target.ts";
import type { Certificates } from "../tls/certificates.ts";
import { connectTls } from "../tls/connect.ts";
import { greet } from "../tls/greeting.ts";
import { isSecure } from "../tls/options.ts";
import { Http2Sessions } from "../workarounds/http2-sessions.ts";
import { COMPRESSIONS } from "./compressions.ts";
import { dialHttps, IDLE_MS } from "./dial-https.ts";
import { greeted } from "./greeted.ts";
import { callUnary, type GrpcServer } from "./grpc-unary.ts";
import { sessionManagerOf } from "./replayed-stream.ts";

export function dial(url: URL, readMaxBytes: number, certificates?: Certificates): Connection {
  if (url.protocol.startsWith("http")) {
    return certificates ? dialHttps(url, readMaxBytes, certificates) : dialFetch(url, readMaxBytes);
  }
  if (!isSecure(url)) return dialGrpc(url, readMaxBytes);
  const connect = (): TLSSocket => connectTls(url, ["h2"], certificates);
  const grpc = dialGrpc(url, readMaxBytes, connect);
  return greeted([grpc], () => greet(connect(), url, certificates?.options.cert !== undefined).then(() => grpc));
}

function dialFetch(url: URL, readMaxBytes: number): Connection {
  let client: Deno.HttpClient | undefined;
  const fetchOnce = (url: string, init: RequestInit): Promise<Response> =>
    fetch(url, { ...init, client: client ??= Deno.createHttpClient({ poolIdleTimeout: IDLE_MS }) });
  const close = (): void => {
    client?.close();
    client = undefined;
  };
  return { ...connectOverFetch(url, readMaxBytes, fetchOnce), close };
}

function dialGrpc(url: URL, readMaxBytes: number, connect?: () => TLSSocket): Connection {
  const baseUrl = url.href.replace(/^grpc/, "http");
  const sessions = new Http2Sessions(new URL(baseUrl), connect);
  const server: GrpcServer = {
    sessions,
    path: url.pathname.replace(/\/?$/, "/"),
    readMaxBytes,
    transport(stream) {
      const sessionManager = sessionManagerOf(sessions, stream);
      return createGrpcTransport({ baseUrl, sessionManager, readMaxBytes, acceptCompression: [...COMPRESSIONS] });
    },
  };
  return {
    transport: server.transport(),
    unary: (call) => callUnary(server, call),
    renew: () => sessions.renew(),
    close: () => sessions.close(),
  };
}
