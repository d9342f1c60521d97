import type { Buffer } from "node:buffer";
import type http2 from "node:http2";
import { Duplex } from "node:stream";

/** What a client's stream has reported so far. */
export interface Heard {
  headers?: http2.IncomingHttpHeaders & http2.IncomingHttpStatusHeader;
  readonly chunks: Buffer[];
  trailers?: http2.IncomingHttpHeaders;
  error?: Error;
  ended: boolean;
  closed: boolean;
}

/**
 * Shows the library a call that is under way as if the library had made it, so that it judges the answer. The request
 * that it writes is dropped, since the server has that already.
 */
export class ReplayedStream extends Duplex {
  readonly #real: http2.ClientHttp2Stream;
  readonly #heard: Heard;
  #listening = false;
  #responded = false;
  #complete = false;

  constructor(real: http2.ClientHttp2Stream, heard: Heard) {
    super({ autoDestroy: false });
    this.#real = real;
    this.#heard = heard;
  }

  /** It has the members that the library uses. */
  asStream(): http2.ClientHttp2Stream {
    return this as Duplex as http2.ClientHttp2Stream;
  }

  get rstCode(): number {
    return this.#real.rstCode;
  }

  close(code: number): void {
    this.#real.close(code);
  }

  /** Passes on what has been heard since the last time. */
  catchUp(): void {
    if (!this.#listening || this.#complete || this.destroyed) return;
    const { headers, chunks, trailers, error, ended, closed } = this.#heard;
    if (headers && !this.#responded) {
      this.#responded = true;
      this.emit("response", headers);
    }
    for (const chunk of chunks.splice(0)) this.push(chunk);
    // A stream that is reset ends too, and only its closing tells why.
    if (headers && ended && !this.rstCode) {
      this.#complete = true;
      if (trailers) this.emit("trailers", trailers);
      this.push(null);
    } else if (error || closed) this.destroy(error);
  }

  override _read(): void {}

  /** The library listens before it writes. */
  override _write(_chunk: unknown, _encoding: string, done: () => void): void {
    done();
    this.#listening = true;
    this.catchUp();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#real.destroy();
    done(error);
  }
}
