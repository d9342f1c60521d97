import { createGrpcTransport } from "@connectrpc/connect-node";
import { connectOverFetch } from "../../gateway/rpc/call/fetch-connection.ts";
import type { Connection } from "../../gateway/rpc/call/remote-target.ts";
import { Http2Sessions } from "../workarounds/http2-sessions.ts";
import { callUnary, type GrpcServer } from "./grpc-unary.ts";

export function dial(url: URL, readMaxBytes: number): Connection {
  if (url.protocol.startsWith("http")) return connectOverFetch(url, readMaxBytes);
  const baseUrl = url.href.replace(/^grpc/, "http");
  const sessions = new Http2Sessions(new URL(baseUrl));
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
