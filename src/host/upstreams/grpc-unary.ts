import type { Message } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import { requestHeaderWithCompression } from "@connectrpc/connect/protocol-grpc";
import type { Buffer } from "node:buffer";
import http2 from "node:http2";
import {
  decodeAnswer,
  encodeRequest,
  throughLibrary,
  timeLeft,
  type UnaryRequest,
} from "../../gateway/rpc/call/unary.ts";
import { PREFIX_BYTES } from "../../gateway/rpc/serve/guarded-body.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import { FailureError } from "../../mediator/values/result.ts";
import { Metadata } from "../listeners/metadata.ts";
import type { Http2Sessions } from "../workarounds/http2-sessions.ts";
import { framed } from "./grpc-frame.ts";
import { type Heard, ReplayedStream } from "./replayed-stream.ts";

export interface GrpcServer {
  readonly sessions: Http2Sessions;
  /** What goes before a method's name. It ends in a slash. */
  readonly path: string;
  readonly readMaxBytes: number;
  /** The library's client, on streams of `sessions` or else on the given one. */
  transport(stream?: http2.ClientHttp2Stream): Transport;
}

const HEADERS = Object.fromEntries(
  requestHeaderWithCompression(true, undefined, undefined, [compressionGzip, compressionBrotli], null),
);

/** A unary gRPC call without the library's streams, signals and header objects, for as long as all goes well. */
export function callUnary(server: GrpcServer, call: UnaryRequest): Promise<Message> {
  const stream = send(server, call);
  if (!stream) return throughLibrary(server.transport(), call);
  return new Promise((resolve, reject) => {
    const heard: Heard = { chunks: [], ended: false, closed: false };
    let replay: ReplayedStream | undefined;
    let message: Message | undefined;
    let settled = false;
    let size = 0;
    const handOver = (): void => {
      if (settled) return;
      if (replay) return replay.catchUp();
      replay = new ReplayedStream(stream, heard);
      throughLibrary(server.transport(replay.asStream()), call).catch((error) => {
        // The library's error does not tell which of its metadata came as headers.
        if (heard.trailers) call.hear?.(new Metadata(heard.headers!), "headers");
        throw error;
      }).then(resolve, reject).finally(leave);
    };
    // At once, so that a connection that has gone silent is given up before the caller's next call.
    const leave = call.cancellation.onCancel((failed) => {
      settled = true;
      reject(new FailureError(failed));
      stream.close(http2.constants.NGHTTP2_CANCEL);
      stream.destroy();
    });

    stream.on("response", (headers) => {
      heard.headers = headers;
      if (replay || !startsPlainly(headers)) handOver();
    }).on("data", (chunk: Buffer) => {
      heard.chunks.push(chunk);
      if (replay) return handOver();
      size += chunk.length;
      const [first] = heard.chunks;
      const length = first.length >= PREFIX_BYTES && first[0] === 0 ? first.readUInt32BE(1) : Infinity;
      if (length > server.readMaxBytes || size > PREFIX_BYTES + length) return handOver();
      if (size < PREFIX_BYTES + length) return;
      message = decodeAnswer(call, joined(heard.chunks, size).subarray(PREFIX_BYTES));
      if (!message) handOver();
    }).on("trailers", (trailers) => {
      heard.trailers = trailers;
    }).on("end", () => {
      heard.ended = true;
      if (replay || !message || stream.rstCode || !endsPlainly(heard.trailers)) return handOver();
      settled = true;
      leave();
      try {
        call.hear?.(new Metadata(heard.headers!), "headers");
        call.hear?.(new Metadata(heard.trailers!), "trailers");
        resolve(message);
      } catch (error) {
        reject(error);
      }
    }).on("error", (error) => {
      heard.error = error;
      handOver();
    }).on("close", () => {
      heard.closed = true;
      handOver();
    });
  });
}

/** The stream that the request went out on, or none if nothing was sent. */
function send({ sessions, path }: GrpcServer, call: UnaryRequest): http2.ClientHttp2Stream | undefined {
  const bytes = encodeRequest(call);
  if (!bytes) return undefined;
  const headers: http2.OutgoingHttpHeaders = { ":method": "POST", ":path": path + methodName(call.method) };
  Object.assign(headers, HEADERS, call.headers);
  const timeoutMs = timeLeft(call.cancellation);
  if (timeoutMs !== undefined) headers["grpc-timeout"] = `${timeoutMs}m`;
  let stream: http2.ClientHttp2Stream;
  try {
    stream = sessions.open(headers);
  } catch {
    return undefined;
  }
  return stream.end(framed(bytes));
}

function startsPlainly(headers: NonNullable<Heard["headers"]>): boolean {
  const { ":status": status, "content-type": type, "grpc-encoding": encoding = "identity" } = headers;
  // Each message says whether it uses the encoding.
  return status === 200 && (type === "application/grpc" || type === "application/grpc+proto") &&
    (encoding === "identity" || encoding === "gzip") && !("grpc-status" in headers) &&
    !("grpc-status-details-bin" in headers);
}

function endsPlainly(trailers: Heard["trailers"]): boolean {
  return trailers?.["grpc-status"] === "0" && !("grpc-status-details-bin" in trailers);
}

/** Always a copy, since decoded bytes fields are views of it and a Buffer's memory may be shared. */
function joined(chunks: readonly Uint8Array[], size: number): Uint8Array {
  const whole = new Uint8Array(size);
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  return whole;
}
