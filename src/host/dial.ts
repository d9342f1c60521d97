import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { connectOverFetch, MAX_RESPONSE_BYTES } from "../gateway/rpc/fetch-connection.ts";
import type { Dial } from "../gateway/rpc/remote-target.ts";

export const dial: Dial = (url) => {
  if (url.protocol.startsWith("http")) return connectOverFetch(url);
  const baseUrl = url.href.replace(/^grpc/, "http");
  // gRPC servers hang up on clients that ping more often than every five minutes.
  const sessionManager = new Http2SessionManager(baseUrl, { connectTimeoutMs: 3000, pingIntervalMs: 300_000 });
  return {
    transport: createGrpcTransport({ baseUrl, sessionManager, readMaxBytes: MAX_RESPONSE_BYTES }),
    close: () => sessionManager.abort(),
  };
};
