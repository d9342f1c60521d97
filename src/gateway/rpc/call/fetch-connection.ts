import type { Message } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";
import {
  createAsyncIterable,
  type UniversalClientFn,
  type UniversalClientRequest,
  type UniversalClientResponse,
} from "@connectrpc/connect/protocol";
import { createTransport, requestHeader } from "@connectrpc/connect/protocol-connect";
import { methodName } from "../../../mediator/declare/operation.ts";
import type { HeaderEntries } from "../../../mediator/features/headers/wire.ts";
import type { Connection } from "./remote-target.ts";
import { Setback, unconnected } from "./setback.ts";
import { decodeAnswer, encodeRequest, throughLibrary, timeLeft, type UnaryRequest } from "./unary.ts";

/** Otherwise `fetch` asks for gzip, which costs more than it saves between processes. */
const UNCOMPRESSED: [string, string] = ["accept-encoding", "identity"];
const TRAILER = "trailer-";
const UNARY_HEADERS = [...requestHeader("unary", true, undefined, [UNCOMPRESSED], true)];

type Fetch = (url: string, init: RequestInit) => Promise<Response>;

const plainFetch: Fetch = (url, init) => fetch(url, init);

/**
 * Connect over the runtime's `fetch`, which pools its connections itself. `fetchOnce` is for what may be a command, and
 * `fetchOften` for the rest.
 */
export function connectOverFetch(
  url: URL,
  readMaxBytes: number,
  fetchOnce: Fetch = plainFetch,
  fetchOften: Fetch = plainFetch,
): Connection {
  const over = (httpClient: UniversalClientFn): Transport =>
    createTransport({
      baseUrl: url.href,
      httpClient,
      useBinaryFormat: true,
      interceptors: [],
      acceptCompression: [],
      sendCompression: null,
      compressMinBytes: Infinity,
      readMaxBytes,
      writeMaxBytes: 0xffff_ffff,
    });
  const transport = over((request) => send(fetchOnce, request));
  const base = url.href.replace(/\/?$/, "/");

  const unary = async (call: UnaryRequest): Promise<Message> => {
    const bytes = encodeRequest(call);
    if (!bytes) return await throughLibrary(transport, call);
    const response = await post(call.repeatable ? fetchOften : fetchOnce, base + methodName(call.method), call, bytes);
    const length = plainLength(response);
    const body = length !== undefined && length <= readMaxBytes ? await response.bytes() : undefined;
    const message = body && body.length === length && decodeAnswer(call, body);
    // The library's error does not tell which of its metadata came as headers.
    if (message || !response.ok) call.hear?.(response.headers, "headers");
    if (!message) return await throughLibrary(over(() => Promise.resolve(received(response, body))), call);
    call.hear?.(trailersIn(response.headers), "trailers");
    return message;
  };
  return { transport, unary, close: () => {} };
}

function post(fetch: Fetch, url: string, call: UnaryRequest, bytes: Uint8Array<ArrayBuffer>): Promise<Response> {
  const { cancellation } = call;
  const headers = [...UNARY_HEADERS.filter(([name]) => !(name in call.headers)), ...Object.entries(call.headers)];
  const timeoutMs = timeLeft(cancellation);
  if (timeoutMs !== undefined) headers.push(["connect-timeout-ms", String(timeoutMs)]);
  // Given bytes, Deno sends them again when a reused connection breaks, and a command would run twice. So does a
  // Dapr sidecar, given a length.
  const body = call.repeatable
    ? bytes
    : new ReadableStream({ start: (queue) => (queue.enqueue(bytes), queue.close()) });
  return fetch(url, { method: "POST", headers, body, signal: cancellation.signal, redirect: "manual" }).catch(explain);
}

/** A unary answer has its trailers among its headers. */
function trailersIn(headers: Headers): Pick<Headers, "get"> & HeaderEntries {
  return {
    get: (name) => headers.get(TRAILER + name),
    *[Symbol.iterator]() {
      for (const [name, value] of headers) if (name.startsWith(TRAILER)) yield [name.slice(TRAILER.length), value];
    },
  };
}

/** The size of a successful answer's message, if its headers settle that. */
function plainLength({ status, headers }: Response): number | undefined {
  const length = headers.get("content-length");
  const plain = status === 200 && headers.get("content-type") === "application/proto" &&
    headers.get("content-encoding") === null && headers.get("transfer-encoding") === null;
  return plain && length !== null ? Number(length) : undefined;
}

/** The library's own client wraps the signal in a `Request`, and Deno forgets that link once it collects the request. */
async function send(fetch: Fetch, request: UniversalClientRequest): Promise<UniversalClientResponse> {
  const { url, method, header, body, signal } = request;
  header.set(...UNCOMPRESSED);
  // Always a stream, which is never sent again, since this may be a command.
  const stream = body && ReadableStream.from(body);
  return received(
    await fetch(url, { method, headers: header, body: stream, signal, redirect: "manual" }).catch(explain),
  );
}

/** Deno tells how far a request came in the text of its error's cause. */
function explain(error: unknown): never {
  const cause = error instanceof TypeError && error.cause instanceof Error ? error.cause : undefined;
  if (!cause) throw error;
  if (cause.message.includes("client error (Connect)")) throw unconnected(cause);
  if (!cause.message.includes("invalid HTTP version")) throw new Setback("broken", "dropped the connection", cause);
  throw new Setback("mismatched", "does not speak plain HTTP/1.1. Start its address with grpc:// or https://", cause);
}

/** `read` is the whole body, if that has been read. */
function received(response: Response, read?: Uint8Array): UniversalClientResponse {
  const header = new Headers(response.headers);
  // An edge platform may ask for compression anyway. Its `fetch` then undoes that, and leaves the header.
  header.delete("content-encoding");
  const body = read ? createAsyncIterable([read]) : chunksOf(response);
  return { status: response.status, header, body, trailer: new Headers() };
}

async function* chunksOf({ body }: Response): AsyncIterable<Uint8Array> {
  if (body) yield* body;
}
