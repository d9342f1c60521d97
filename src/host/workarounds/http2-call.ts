// Waits on: a Deno whose `node:http2` lets a stream be read to its end. After a GOAWAY, Deno 2.9.6 destroys the session
// and its streams one tick after the last answer has arrived, and what has not been read by then is lost.
import type { Buffer } from "node:buffer";
import http2 from "node:http2";
import { addAbortSignal } from "node:stream";
import type { Setback } from "../../gateway/rpc/call/setback.ts";
import { repairHeaders, repairStatus } from "../upstreams/grpc-status.ts";

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM } = http2.constants;
const MAX_UNREAD_BYTES = 64 << 10;

/** One request, and its answer so far, which outlives the stream and the connection. */
export class Http2Call {
  readonly stream: http2.ClientHttp2Stream;
  readonly chunks: Buffer[] = [];
  /** Of the chunks. */
  size = 0;
  headers: (http2.IncomingHttpHeaders & http2.IncomingHttpStatusHeader) | undefined;
  trailers: http2.IncomingHttpHeaders | undefined;
  /** Whether nothing more will come. */
  over = false;
  /** Why the answer is not whole. */
  setback: Setback | undefined;
  onChange: () => void = () => {};

  /** `explain` says why the stream ended without trailers, unless the server simply sent none. */
  constructor(stream: http2.ClientHttp2Stream, explain: (call: Http2Call) => Setback | undefined) {
    this.stream = stream;
    const ended = (): void => {
      if (!this.over) this.#finish(explain(this));
    };
    stream.on("response", (headers, flags) => {
      this.headers = repairHeaders(headers);
      flags & NGHTTP2_FLAG_END_STREAM ? this.#finish() : this.onChange();
    }).on("data", (chunk: Buffer) => {
      if (this.over) return;
      this.#keep(chunk);
      this.onChange();
    }).on("trailers", (trailers) => {
      this.trailers = repairStatus(trailers);
      this.#finish();
    }).on("end", ended).on("error", ended).on("close", ended);
  }

  get takesMore(): boolean {
    return !this.over && !this.stream.closed && !this.stream.destroyed;
  }

  take(): Buffer | undefined {
    const chunk = this.chunks.shift();
    if (chunk) this.size -= chunk.length;
    else if (!this.over) this.stream.resume();
    return chunk;
  }

  /** Makes the server wait, if its reader is behind. */
  holdBack(): void {
    if (!this.over && this.size > MAX_UNREAD_BYTES) this.stream.pause();
  }

  cancel(): void {
    if (this.over) return;
    this.over = true;
    this.onChange = () => {};
    this.#reset();
  }

  #keep(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.size += chunk.length;
  }

  #finish(setback?: Setback): void {
    if (this.over) return;
    this.over = true;
    this.setback = setback;
    for (let chunk; (chunk = this.stream.read()) !== null;) this.#keep(chunk);
    // A server may answer before it has the whole request, and then reads no more.
    if (!this.stream.writableFinished) this.#reset();
    this.onChange();
  }

  #reset(): void {
    // Closing would first end the request, and the server would take a part of an upload for the whole.
    if (!this.stream.writableEnded) return void addAbortSignal(AbortSignal.abort(), this.stream);
    this.stream.close(NGHTTP2_CANCEL);
    this.stream.destroy();
  }
}
