import { createGrpcTransport } from "@connectrpc/connect-node";
import { connectOverFetch } from "../../gateway/rpc/call/fetch-connection.ts";
import type { Connection } from "../../gateway/rpc/call/remote-target.ts";
import { Http2Sessions } from "../workarounds/http2-sessions.ts";

export function dial(url: URL, readMaxBytes: number): Connection {
  if (url.protocol.startsWith("http")) return connectOverFetch(url, readMaxBytes);
  const baseUrl = url.href.replace(/^grpc/, "http");
  const sessionManager = new Http2Sessions(new URL(baseUrl));
  return {
    transport: createGrpcTransport({ baseUrl, sessionManager, readMaxBytes }),
    renew: () => sessionManager.renew(),
    close: () => sessionManager.close(),
  };
}
