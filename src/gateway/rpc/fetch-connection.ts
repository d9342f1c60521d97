import { createFetchClient } from "@connectrpc/connect/protocol";
import { createTransport } from "@connectrpc/connect/protocol-connect";
import type { Connection } from "./remote-target.ts";

/** The largest answer that is read from another process. */
export const MAX_RESPONSE_BYTES = 64 << 20;

/** Connect over the runtime's `fetch`, which pools its connections itself. */
export function connectOverFetch(url: URL): Connection {
  const transport = createTransport({
    baseUrl: url.href,
    httpClient: createFetchClient((request) => fetch(request, { redirect: "manual" })),
    useBinaryFormat: true,
    interceptors: [],
    acceptCompression: [],
    sendCompression: null,
    compressMinBytes: Infinity,
    readMaxBytes: MAX_RESPONSE_BYTES,
    writeMaxBytes: 0xffff_ffff,
  });
  return { transport, close: () => {} };
}
