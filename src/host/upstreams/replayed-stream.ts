import type { Buffer } from "node:buffer";
import type http2 from "node:http2";
import { Duplex } from "node:stream";
import type { Http2Call } from "../workarounds/http2-call.ts";
import type { Http2Sessions } from "../workarounds/http2-sessions.ts";

/** What the library asks of the keeper of its connections. */
export interface SessionManager {
  readonly authority: string;
  request(method: string, path: string, headers: http2.OutgoingHttpHeaders): Promise<http2.ClientHttp2Stream>;
  notifyResponseByteRead(): void;
}

/** Gives the library new calls on `sessions`, or else the one `stream`. */
export function sessionManagerOf(sessions: Http2Sessions, stream?: http2.ClientHttp2Stream): SessionManager {
  return {
    authority: sessions.authority,
    request: async (method, path, headers) =>
      stream ?? new ReplayedStream(await sessions.open({ ...headers, ":method": method, ":path": path })).asStream(),
    notifyResponseByteRead() {},
  };
}

/** Shows the library a call as a stream of its own, which lasts until it has read all that arrived. */
export class ReplayedStream extends Duplex {
  /** A failure is always told by an error, which knows more than a code. */
  readonly rstCode = 0;
  readonly #call: Http2Call;
  readonly #sent: boolean;
  #listening = false;
  #responded = false;
  #wanted = false;

  /** With `sent`, the request that the library writes is dropped, since the server has that already. */
  constructor(call: Http2Call, sent = false) {
    super({ autoDestroy: false, readableHighWaterMark: 0 });
    this.#call = call;
    this.#sent = sent;
    call.onChange = () => this.#catchUp();
    this.on("newListener", (event) => {
      if (event === "response") queueMicrotask(() => (this.#listening = true, this.#catchUp()));
    });
  }

  /** It has the members that the library uses. */
  asStream(): http2.ClientHttp2Stream {
    return this as Duplex as http2.ClientHttp2Stream;
  }

  close(): void {
    this.#call.cancel();
  }

  override _read(): void {
    this.#wanted = true;
    this.#catchUp();
  }

  /** Once the call is over, no write ends, so that the library reads no more requests, and reports the answer. */
  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    if (this.#sent) done();
    else if (this.#call.takesMore) this.#call.stream.write(chunk, (error) => error || done());
  }

  override _final(done: () => void): void {
    if (!this.#sent && this.#call.takesMore) this.#call.stream.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#call.cancel();
    done(error);
  }

  #catchUp(): void {
    if (!this.#listening || this.destroyed) return;
    const call = this.#call;
    if (!call.headers) return void (call.over && this.destroy(call.setback));
    if (!this.#responded) {
      this.#responded = true;
      this.emit("response", call.headers);
    }
    if (!this.#wanted) return call.holdBack();
    const chunk = call.take();
    if (!chunk && !call.over) return;
    this.#wanted = false;
    if (chunk) this.push(chunk);
    else if (call.setback) this.destroy(call.setback);
    else {
      if (call.trailers) this.emit("trailers", call.trailers);
      this.push(null);
    }
  }
}
