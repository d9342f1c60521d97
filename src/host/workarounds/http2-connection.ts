// Waits on: a `node:http2` that says why a stream ended. It reports a lost connection as a reset, or as a clean end.
import type { Buffer } from "node:buffer";
import http2 from "node:http2";
import type net from "node:net";
import { Setback, unconnected } from "../../gateway/rpc/call/setback.ts";
import { Http2Call } from "./http2-call.ts";
import { joinWrites } from "./joined-writes.ts";
import { destroyLate } from "./late-destroy.ts";

const { NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_REFUSED_STREAM } = http2.constants;
const CONNECT_TIMEOUT_MS = 3000;
/** The defaults are 128 headers in 64 KiB, and 10 MB for all streams together. Flow control bounds the memory. */
const LIMITS = { maxHeaderListPairs: 4096, maxSessionMemory: 4096, settings: { maxHeaderListSize: 1 << 20 } };
// deno-fmt-ignore
const ERROR_CODES = [
  "NO_ERROR", "PROTOCOL_ERROR", "INTERNAL_ERROR", "FLOW_CONTROL_ERROR", "SETTINGS_TIMEOUT", "STREAM_CLOSED",
  "FRAME_SIZE_ERROR", "REFUSED_STREAM", "CANCEL", "COMPRESSION_ERROR", "CONNECT_ERROR", "ENHANCE_YOUR_CALM",
  "INADEQUATE_SECURITY", "HTTP_1_1_REQUIRED",
];
const NOT_HTTP2 = "does not speak HTTP/2, which gRPC needs. For Connect, start its address with http:// or https://";

export const EXPECTS_TLS = "expects TLS. Start its address with grpcs://";

/** One connection to a server. It takes calls once the server has greeted it, so that none is lost on a dead one. */
export class Http2Connection {
  readonly session: http2.ClientHttp2Session;
  /** Gives the setback if the server never greets. */
  readonly greeting: Promise<Setback | undefined>;
  readonly openedAt: number = performance.now();
  greeted = false;
  /** How many more calls the server takes at once. */
  room = Infinity;
  readonly #socket: net.Socket;
  #calls = 0;
  #error: Error | undefined;
  #goaway: { code: number; lastStreamId: number; why: string } | undefined;

  /** `diagnose` is asked about a server that accepts the connection, and closes it without a word. */
  constructor(authority: string, socket: net.Socket, diagnose: () => Promise<Setback | undefined>) {
    this.#socket = socket;
    const { promise, resolve } = Promise.withResolvers<Setback | undefined>();
    this.greeting = promise;
    const note = (error: Error): void => void (this.#error ??= error);
    socket.on("error", note);
    const session = this.session = http2.connect(authority, { ...LIMITS, createConnection: () => socket });
    destroyLate(session);
    const timer = setTimeout(() => session.destroy(new Error("Connecting timed out")), CONNECT_TIMEOUT_MS);
    const refuse = (deed: string): void => (resolve(new Setback("mismatched", deed)), socket.destroy(), undefined);
    let connected = false;
    socket.once("data", (bytes: Buffer) => {
      if (bytes.toString("latin1", 0, 5) === "HTTP/") refuse(NOT_HTTP2);
    });
    session.on("error", note).once("connect", () => {
      clearTimeout(timer);
      connected = !this.#error;
    }).on("remoteSettings", ({ maxConcurrentStreams = Infinity }) => {
      this.greeted = true;
      this.room = maxConcurrentStreams - this.#calls;
      resolve(undefined);
    }).on("goaway", (code, lastStreamId, data) => {
      this.#goaway = { code, lastStreamId, why: /^[ -~]{1,100}$/.exec(String(data ?? ""))?.[0] ?? "" };
    }).once("close", async () => {
      clearTimeout(timer);
      socket.destroy();
      if (this.greeted) return;
      resolve((connected ? await diagnose() : undefined) ?? unconnected(this.#error));
    });
  }

  get isOpen(): boolean {
    return !this.session.closed && !this.#isGone;
  }

  get #isGone(): boolean {
    return this.session.destroyed || this.#socket.destroyed || this.#socket.readableEnded ||
      this.#error !== undefined ||
      Boolean(this.#goaway?.code);
  }

  open(headers: http2.OutgoingHttpHeaders): Http2Call {
    joinWrites(this.session);
    const stream = this.session.request(headers).once("close", () => (this.#calls--, this.room++));
    this.#calls++;
    this.room--;
    return new Http2Call(stream, (call) => this.#explain(call));
  }

  destroy(): void {
    this.#error ??= new Error("The client was closed");
    this.session.destroy();
  }

  #explain({ stream: { id = Infinity, rstCode }, headers }: Http2Call): Setback | undefined {
    const goaway = this.#goaway;
    if (!headers && goaway && id > goaway.lastStreamId) {
      return new Setback("declined", "did not start the call, since it was closing the connection (GOAWAY)");
    }
    if (!headers && rstCode === NGHTTP2_REFUSED_STREAM && !goaway?.code) {
      return new Setback("declined", "did not start the call (REFUSED_STREAM)");
    }
    if (headers && !rstCode && !this.#error) return undefined;
    if (!this.#isGone) {
      const reset = `reset the call with HTTP/2's ${ERROR_CODES[rstCode] ?? `code ${rstCode}`}`;
      return rstCode === NGHTTP2_ENHANCE_YOUR_CALM
        ? new Setback("excessive", `${reset}, or its metadata is too large`)
        : new Setback("interrupted", reset);
    }
    if (!goaway && !this.#error && !this.#socket.readableEnded) {
      // It is this side that has hung up.
      return new Setback("interrupted", "sent what HTTP/2 does not take here, such as a metadata value over 64 KiB");
    }
    if (!goaway) return new Setback("broken", "dropped the connection", this.#error);
    const why = [ERROR_CODES[goaway.code] ?? `code ${goaway.code}`, goaway.why].filter(Boolean).join(", ");
    return new Setback("interrupted", `closed the connection before the call had ended (GOAWAY with ${why})`);
  }
}
