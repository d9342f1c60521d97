import type { Message } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";
import { requestHeaderWithCompression } from "@connectrpc/connect/protocol-grpc";
import type http2 from "node:http2";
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
import type { Http2Call } from "../workarounds/http2-call.ts";
import type { Http2Sessions } from "../workarounds/http2-sessions.ts";
import { COMPRESSIONS } from "./compressions.ts";
import { framed } from "./grpc-frame.ts";
import { ReplayedStream } from "./replayed-stream.ts";

export interface GrpcServer {
  readonly sessions: Http2Sessions;
  /** What goes before a method's name. It ends in a slash. */
  readonly path: string;
  readonly readMaxBytes: number;
  /** The library's client, on streams of `sessions` or else on the given one. */
  transport(stream?: http2.ClientHttp2Stream): Transport;
}

const HEADERS = Object.fromEntries(
  requestHeaderWithCompression(true, undefined, undefined, [...COMPRESSIONS], null),
);

/** A unary gRPC call without the library's streams, signals and header objects, for as long as all goes well. */
export function callUnary(server: GrpcServer, call: UnaryRequest): Promise<Message> {
  const bytes = encodeRequest(call);
  if (!bytes) return throughLibrary(server.transport(), call);
  return new Promise((resolve, reject) => {
    let sent: Http2Call | undefined;
    let cancelled = false;
    // At once, so that a connection that has gone silent is given up before the caller's next call.
    const leave = call.cancellation.onCancel((failed) => {
      cancelled = true;
      reject(new FailureError(failed));
      sent?.cancel();
    });
    const send = (opened: Http2Call): void => {
      if (cancelled) return opened.cancel();
      sent = opened;
      opened.stream.end(framed(bytes));
      readAnswer(server, call, opened, (answer) => (leave(), resolve(answer)));
    };
    const fail = (error: unknown): void => (leave(), reject(error));
    try {
      const opened = server.sessions.open(headersOf(server, call));
      opened instanceof Promise ? opened.then(send).catch(fail) : send(opened);
    } catch (error) {
      fail(error);
    }
  });
}

/** Gives `done` the message, or else the library's verdict as soon as the answer is not a plain success. */
function readAnswer(
  server: GrpcServer,
  call: UnaryRequest,
  sent: Http2Call,
  done: (answer: Message | Promise<Message>) => void,
): void {
  const handOver = (): void => {
    const transport = server.transport(new ReplayedStream(sent, true).asStream());
    done(
      throughLibrary(transport, call).catch((error) => {
        // The library's error does not tell which of its metadata came as headers.
        if (sent.trailers) call.hear?.(new Metadata(sent.headers!), "headers");
        throw error;
      }),
    );
  };
  let message: Message | undefined;
  sent.onChange = () => {
    const { headers, chunks, size, trailers, over } = sent;
    // The runtime may report data before the headers.
    if (!headers && !over) return;
    if (!headers || !startsPlainly(headers)) return handOver();
    if (size > 0) {
      const [first] = chunks;
      const length = first.length >= PREFIX_BYTES && first[0] === 0 ? first.readUInt32BE(1) : Infinity;
      if (length > server.readMaxBytes || size > PREFIX_BYTES + length) return handOver();
      if (size === PREFIX_BYTES + length) {
        message ??= decodeAnswer(call, joined(chunks, size).subarray(PREFIX_BYTES));
        if (!message) return handOver();
      }
    }
    if (!over) return;
    if (!message || !endsPlainly(trailers)) return handOver();
    try {
      call.hear?.(new Metadata(headers), "headers");
      call.hear?.(new Metadata(trailers!), "trailers");
      done(message);
    } catch (error) {
      done(Promise.reject(error));
    }
  };
}

function headersOf({ path }: GrpcServer, call: UnaryRequest): http2.OutgoingHttpHeaders {
  const headers: http2.OutgoingHttpHeaders = { ":method": "POST", ":path": path + methodName(call.method) };
  Object.assign(headers, HEADERS, call.headers);
  const timeoutMs = timeLeft(call.cancellation);
  if (timeoutMs !== undefined) headers["grpc-timeout"] = `${timeoutMs}m`;
  return headers;
}

function startsPlainly(headers: NonNullable<Http2Call["headers"]>): boolean {
  const { ":status": status, "content-type": type, "grpc-encoding": encoding = "identity" } = headers;
  // Each message says whether it uses the encoding.
  return status === 200 && (type === "application/grpc" || type === "application/grpc+proto") &&
    (encoding === "identity" || encoding === "gzip") && !("grpc-status" in headers) &&
    !("grpc-status-details-bin" in headers);
}

function endsPlainly(trailers: Http2Call["trailers"]): boolean {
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
