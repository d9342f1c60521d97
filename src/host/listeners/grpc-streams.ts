import { parseTimeout } from "@connectrpc/connect/protocol-grpc";
import { universalRequestFromNodeRequest, universalResponseToNodeResponse } from "@connectrpc/connect-node";
import { createAsyncIterable } from "@connectrpc/connect/protocol";
import { Buffer } from "node:buffer";
import http2 from "node:http2";
import type { Arrival } from "../../gateway/identity/client-wire.ts";
import { requestIdOf } from "../../gateway/identity/identify.ts";
import { FORWARDS } from "../../gateway/identity/passed-headers.ts";
import { isCrossOrigin, isListed } from "../../gateway/intake/cross-origin.ts";
import { pathOf } from "../../gateway/intake/router.ts";
import type { DirectUnary } from "../../gateway/rpc/serve/direct.ts";
import { refuse, type RpcEndpoint } from "../../gateway/rpc/serve/endpoint.ts";
import { PREFIX_BYTES } from "../../gateway/rpc/serve/guarded-body.ts";
import { CLIENT_TRAILER_BYTES, fitTrailers, PEER_TRAILER_BYTES } from "../../gateway/rpc/serve/trailers.ts";
import type { Requester } from "../../mediator/time/cancellation.ts";
import type { Failed, Result } from "../../mediator/values/result.ts";
import { framed } from "../upstreams/grpc-frame.ts";
import { joinWrites } from "../workarounds/joined-writes.ts";
import { Metadata, toNodeHeaders, withValuesApart } from "./metadata.ts";

/** How long the last frames of an answer get to leave, before a stream whose request has not ended is reset. */
const LINGER_MS = 1000;
const ACCEPTS_GZIP = /(^|,)\s*gzip\s*(,|$)/;

/** One HTTP/2 stream on the gRPC port. */
export class GrpcStream implements Requester {
  readonly #rpc: RpcEndpoint;
  readonly #stream: http2.ServerHttp2Stream;
  readonly #headers: http2.IncomingHttpHeaders;
  readonly #arrival: Arrival;
  readonly #oversized: Failed | undefined;
  readonly #dropped: (error: unknown) => void;

  constructor(
    rpc: RpcEndpoint,
    stream: http2.ServerHttp2Stream,
    headers: http2.IncomingHttpHeaders,
    connection: { readonly peer: string | undefined; dropped(error: unknown): void },
    rawHeaders?: readonly string[],
  ) {
    this.#rpc = rpc;
    this.#stream = stream.on("error", connection.dropped);
    this.#headers = headers;
    this.#dropped = connection.dropped;
    this.#oversized = rpc.intake.checkHeaderSize?.(Object.entries(headers));
    const view = new Metadata(headers, rawHeaders);
    // A browser can reach this port through a proxy, which then answers for CORS.
    const foreign = ("origin" in headers || "sec-fetch-site" in headers) && !isListed(view, rpc.intake.origins) &&
      isCrossOrigin({ method: "POST", url: `http://${view.get("host")}`, headers: view });
    this.#arrival = { headers: view, requestId: requestIdOf(view), peer: connection.peer, foreign, wire: undefined };
  }

  get signal(): AbortSignal {
    if (this.#stream.closed) return AbortSignal.abort();
    const controller = new AbortController();
    this.#stream.once("close", () => controller.abort());
    return controller.signal;
  }

  /** Takes the direct path for a unary call whose one uncompressed message arrives in one piece. */
  serve(): void {
    const stream = this.#stream;
    const { headers } = this.#arrival;
    const unary = this.#rpc.direct.get(this.#headers[":path"]!);
    const type = headers.get("content-type");
    const timeout = parseTimeout(headers.get("grpc-timeout"), Number.MAX_SAFE_INTEGER);
    const plain = this.#headers[":method"] === "POST" && (headers.get("grpc-encoding") ?? "identity") === "identity" &&
      (type === "application/grpc" || type === "application/grpc+proto") && ":authority" in this.#headers &&
      !("content-encoding" in this.#headers);
    if (!unary || !plain || timeout.error || this.#oversized) return this.#guard(this.#serveStock());

    const deadline = timeout.timeoutMs === undefined ? undefined : performance.now() + timeout.timeoutMs;
    const { bodyTimer, maxBodyBytes } = this.#rpc.intake;
    let frame: Buffer | undefined;
    const stopTimer = bodyTimer.start(() => {
      stream.off("data", onData).off("end", onEnd);
      if (!stream.closed && !stream.destroyed) this.#refuseAsSlow();
    });
    const onEnd = (): void => {
      stopTimer();
      if (stream.closed) return;
      const timeoutMs = deadline === undefined ? undefined : deadline - performance.now();
      this.#guard(frame ? this.#serveDirect(unary, frame, timeoutMs) : this.#serveStock([]));
    };
    const onData = (chunk: Buffer): void => {
      const length = chunk.length - PREFIX_BYTES;
      if (!frame && length >= 0 && length <= maxBodyBytes && chunk[0] === 0 && chunk.readUInt32BE(1) === length) {
        frame = chunk;
        return;
      }
      stopTimer();
      stream.off("data", onData).off("end", onEnd).pause().unshift(frame ? Buffer.concat([frame, chunk]) : chunk);
      this.#guard(this.#serveStock());
    };
    stream.on("data", onData).on("end", onEnd).on("close", stopTimer);
  }

  #refuseAsSlow(): void {
    const { requestId } = this.#arrival;
    const { header } = refuse(
      new Headers({ "content-type": "application/grpc" }),
      this.#rpc.intake.bodyTimer.tooSlow,
      requestId,
    );
    header!.set("x-request-id", requestId);
    this.#respondWithTrailers(200, header!);
    this.#hangUp();
  }

  /** In one frame that also ends the stream, which is how gRPC knows these headers to be the trailers. */
  #respondWithTrailers(status: number, header: Headers): void {
    const headers = { ...toNodeHeaders(this.#fit(header)), ":status": status };
    this.#stream.respond(headers, { endStream: true });
  }

  /** Another process of the application can read more than other clients, and so gets what a local caller would. */
  #fit(trailers: Headers): Headers {
    return fitTrailers(trailers, FORWARDS in this.#headers ? PEER_TRAILER_BYTES : CLIENT_TRAILER_BYTES);
  }

  /** A client that has its answer and never ends its request would hold the stream for good. */
  #hangUp(): void {
    const stream = this.#stream;
    if (stream.closed || stream.readableEnded) return;
    // What is left is thrown away. Unread, it would keep the stream alive at both ends even after a reset.
    stream.removeAllListeners("data").resume();
    const timer = setTimeout(() => stream.close(http2.constants.NGHTTP2_NO_ERROR), LINGER_MS);
    stream.once("close", () => clearTimeout(timer)).once("end", () => clearTimeout(timer));
  }

  async #serveDirect(unary: DirectUnary, frame: Buffer, timeoutMs: number | undefined): Promise<void> {
    const stream = this.#stream;
    const arrival = this.#arrival;
    const compressible = ACCEPTS_GZIP.test(arrival.headers.get("grpc-accept-encoding") ?? "");
    // A copy, since decoded bytes fields are views of it and a Buffer's memory may be shared.
    const bytes = new Uint8Array(frame.subarray(PREFIX_BYTES));
    const answer = await unary.run({ bytes, binary: true, arrival, client: this, timeoutMs, compressible });
    if (stream.closed) return;
    if (answer.body === undefined) return await this.#serveStock([frame], answer.settled);

    const headers: http2.OutgoingHttpHeaders = {
      ":status": 200,
      "content-type": "application/grpc+proto",
      "x-request-id": arrival.requestId,
    };
    if (compressible) headers["grpc-encoding"] = "gzip";
    for (const [name, value] of unary.headers) headers[name] = value;
    // A binary call has a binary answer.
    const reply = framed(answer.body as Uint8Array);
    joinWrites(stream.session!);
    stream.respond(headers, { waitForTrailers: true });
    stream.on("wantTrailers", sendOk).end(reply);
  }

  /** `read` is the whole body, if that has been read. */
  async #serveStock(read?: Uint8Array[], settled?: Result<unknown>): Promise<void> {
    const request = new http2.Http2ServerRequest(this.#stream, this.#headers, {}, []).on("error", this.#dropped);
    const response = new http2.Http2ServerResponse(this.#stream).on("error", this.#dropped);
    const universal = universalRequestFromNodeRequest(request, response, undefined, undefined);
    if (read) universal.body = createAsyncIterable(read);
    else if (this.#stream.isPaused()) {
      // The first read makes the request listen to the stream, and does not undo a pause.
      request.read(0);
      this.#stream.resume();
    }
    const answer = this.#oversized
      ? refuse(universal.header, this.#oversized, this.#arrival.requestId, 431)
      : await this.#rpc.serve(universal, pathOf(universal.url), this.#arrival, settled);
    answer.header?.set("x-request-id", this.#arrival.requestId);
    // A call that fails before its first message has only trailers. Clients do not retry one that has sent headers.
    // Large headers get a block of their own, since they would leave the failure no room. So do those that a stream set.
    const failedAtOnce = answer.trailer && answer.trailer.get("grpc-status") !== "0" &&
      !("streamHasHeaders" in answer && answer.streamHasHeaders) &&
      (!this.#arrival.wire?.replied || [...answer.header ?? []].join().length < CLIENT_TRAILER_BYTES / 4);
    if (answer.body && !failedAtOnce) {
      if (this.#arrival.wire) sendValuesApart(response);
      const fitted = (): Headers | undefined => answer.trailer && this.#fit(answer.trailer);
      await universalResponseToNodeResponse({
        ...answer,
        // The trailers are filled in when the body has ended, and read after that.
        get trailer(): Headers | undefined {
          return fitted();
        },
      }, response);
    } else {
      this.#respondWithTrailers(answer.status, new Headers([...answer.header ?? [], ...answer.trailer ?? []]));
    }
    this.#hangUp();
  }

  #guard(serving: Promise<void>): void {
    serving.catch((error) => {
      this.#dropped(error);
      this.#stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR);
    });
  }
}

/** The library writes each header as one field. */
function sendValuesApart(response: http2.Http2ServerResponse): void {
  const [writeHead, addTrailers] = [response.writeHead.bind(response), response.addTrailers.bind(response)];
  // The library calls no other overload.
  response.writeHead = (status, headers) =>
    writeHead(status, withValuesApart({ ...headers as http2.OutgoingHttpHeaders }));
  response.addTrailers = (trailers) => addTrailers(withValuesApart(trailers));
}

function sendOk(this: http2.ServerHttp2Stream): void {
  this.sendTrailers({ "grpc-status": "0" });
  // Trailers are written in an immediate of their own.
  joinWrites(this.session!);
}
