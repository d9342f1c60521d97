import { createGrpcTransport } from "@connectrpc/connect-node";
import type { TLSSocket } from "node:tls";
import { connectOverFetch } from "../../gateway/rpc/call/fetch-connection.ts";
import type { Connection } from "../../gateway/rpc/call/remote-target.ts";
import type { Certificates } from "../tls/certificates.ts";
import { connectTls } from "../tls/connect.ts";
import { greet } from "../tls/greeting.ts";
import { isSecure } from "../tls/options.ts";
import { Http2Sessions } from "../workarounds/http2-sessions.ts";
import { dialHttps } from "./dial-https.ts";
import { greeted } from "./greeted.ts";
import { callUnary, type GrpcServer } from "./grpc-unary.ts";

export function dial(url: URL, readMaxBytes: number, certificates?: Certificates): Connection {
  if (url.protocol.startsWith("http")) {
    return certificates ? dialHttps(url, readMaxBytes, certificates) : connectOverFetch(url, readMaxBytes);
  }
  if (!isSecure(url)) return dialGrpc(url, readMaxBytes);
  const connect = (): TLSSocket => connectTls(url, ["h2"], certificates);
  const grpc = dialGrpc(url, readMaxBytes, connect);
  return greeted([grpc], () => greet(connect(), url, certificates?.options.cert !== undefined).then(() => grpc));
}

function dialGrpc(url: URL, readMaxBytes: number, connect?: () => TLSSocket): Connection {
  const baseUrl = url.href.replace(/^grpc/, "http");
  const sessions = new Http2Sessions(new URL(baseUrl), connect);
  const { authority, notifyResponseByteRead } = sessions;
  const server: GrpcServer = {
    sessions,
    path: url.pathname.replace(/\/?$/, "/"),
    readMaxBytes,
    transport(stream) {
      const sessionManager = stream
        ? { authority, notifyResponseByteRead, request: () => Promise.resolve(stream) }
        : sessions;
      return createGrpcTransport({ baseUrl, sessionManager, readMaxBytes });
    },
  };
  return {
    transport: server.transport(),
    unary: (call) => callUnary(server, call),
    renew: () => sessions.renew(),
    close: () => sessions.close(),
  };
}
