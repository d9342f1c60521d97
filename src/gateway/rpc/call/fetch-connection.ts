import type { UniversalClientFn } from "@connectrpc/connect/protocol";
import { createTransport } from "@connectrpc/connect/protocol-connect";
import type { Connection } from "./remote-target.ts";

/** Connect over the runtime's `fetch`, which pools its connections itself. */
export function connectOverFetch(url: URL, readMaxBytes: number): Connection {
  const transport = createTransport({
    baseUrl: url.href,
    httpClient: send,
    useBinaryFormat: true,
    interceptors: [],
    acceptCompression: [],
    sendCompression: null,
    compressMinBytes: Infinity,
    readMaxBytes,
    writeMaxBytes: 0xffff_ffff,
  });
  return { transport, close: () => {} };
}

/** The library's own client wraps the signal in a `Request`, and Deno forgets that link once it collects the request. */
const send: UniversalClientFn = async ({ url, method, header, body, signal }) => {
  // Otherwise `fetch` asks for gzip, which costs more than it saves between processes.
  header.set("accept-encoding", "identity");
  const response = await fetch(url, {
    method,
    headers: header,
    // Always a stream: given bytes, Deno sends them again when a reused connection breaks, and a command runs twice.
    body: body && ReadableStream.from(body),
    signal,
    redirect: "manual",
  });
  const received = new Headers(response.headers);
  // An edge platform may ask for compression anyway. Its `fetch` then undoes that, and leaves the header.
  received.delete("content-encoding");
  return { status: response.status, header: received, body: chunksOf(response), trailer: new Headers() };
};

async function* chunksOf({ body }: Response): AsyncIterable<Uint8Array> {
  if (body) yield* body;
}
