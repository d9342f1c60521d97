import { createGrpcTransport } from "@connectrpc/connect-node";
import { connectOverFetch, MAX_RESPONSE_BYTES } from "../gateway/rpc/fetch-connection.ts";
import type { Dial } from "../gateway/rpc/remote-target.ts";
import { Http2Sessions } from "./http2-sessions.ts";

export const dial: Dial = (url) => {
  if (url.protocol.startsWith("http")) return connectOverFetch(url);
  const baseUrl = url.href.replace(/^grpc/, "http");
  const sessionManager = new Http2Sessions(new URL(baseUrl));
  return {
    transport: createGrpcTransport({ baseUrl, sessionManager, readMaxBytes: MAX_RESPONSE_BYTES }),
    renew: () => sessionManager.renew(),
    close: () => sessionManager.close(),
  };
};
