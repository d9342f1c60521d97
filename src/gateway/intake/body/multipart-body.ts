import {
  MaxHeaderSizeExceededError,
  MultipartParseError,
  MultipartParser,
  type MultipartPart,
} from "@remix-run/multipart-parser";
import { parse } from "content-type";
import { CANCELLED } from "../../../mediator/time/cancellation.ts";
import { type Failed, FailureError } from "../../../mediator/values/result.ts";
import { type BodyLimits, IncomingBody } from "./incoming-body.ts";
import { malformed } from "./message-size.ts";

export interface Part {
  readonly name: string;
  readonly bytes: Uint8Array<ArrayBuffer>;
}

/** How much of the body may have been read, counted from its start. */
export interface Allowance {
  readonly bytes: number;
  readonly exceeded: Failed;
}

/** The parser keeps each chunk that it gets, and tiny ones would take far more room than their bytes. */
const BLOCK_BYTES = 16 << 10;
const MAX_HEADER_BYTES = 8 << 10;
const MAX_BOUNDARY_LENGTH = 70;
const UNENCODED = /^(7bit|8bit|binary)$/i;

const NO_BOUNDARY = malformed(`Content-Type must name a boundary of 1 to ${MAX_BOUNDARY_LENGTH} characters`);
const BROKEN = malformed("The multipart body is cut short, or does not use the boundary that Content-Type names");
const LONG_HEADERS = malformed(`The headers of a part must end with an empty line, within ${MAX_HEADER_BYTES} bytes`);
const NOT_UTF8 = malformed("The headers of a part are not UTF-8");
const NAMELESS = malformed('Each part needs a name, as in Content-Disposition: form-data; name="map"');
const ENCODED = malformed("Send each part as it is, without Content-Transfer-Encoding");

/**
 * A `multipart/form-data` body, read part by part within the limits of time and room. So its first parts can decide how
 * large the rest may be. It must be closed.
 */
export class MultipartBody {
  /** What the request says of its own size, or 0. */
  readonly declaredBytes: number;
  readonly #parser: MultipartParser;
  readonly #body: IncomingBody;
  readonly #chunks: AsyncIterator<Uint8Array>;
  readonly #hold: (bytes: number) => Failed | undefined;
  #parts: Iterator<MultipartPart> | undefined;
  /** What is left of the last chunk. */
  #rest: Uint8Array = new Uint8Array();
  #parsedBytes = 0;

  /** @throws FailureError */
  constructor(request: Request, limits: BodyLimits) {
    const { boundary } = parse(request.headers.get("content-type") ?? "").parameters;
    if (!boundary || boundary.length > MAX_BOUNDARY_LENGTH) throw new FailureError(NO_BOUNDARY);
    this.declaredBytes = Number(request.headers.get("content-length")) || 0;
    this.#parser = new MultipartParser(boundary, {
      maxHeaderSize: MAX_HEADER_BYTES,
      maxFileSize: Infinity,
      maxTotalSize: Infinity,
      maxParts: Infinity,
    });
    this.#body = new IncomingBody(request, limits);
    this.#chunks = limits.bodyTimer.timed(this.#body, (failed) => new FailureError(failed))[Symbol.asyncIterator]();
    this.#hold = limits.arriving.share();
  }

  /** The next part, or nothing after the last. @throws FailureError */
  async next(allowance: Allowance): Promise<Part | undefined> {
    try {
      for (;;) {
        const step = this.#parts?.next();
        if (step && !step.done) return toPart(step.value);
        if (!await this.#hasMore()) return void this.#parser.finish();
        const room = allowance.bytes - this.#parsedBytes;
        if (room <= 0) throw new FailureError(allowance.exceeded);
        this.#parts = this.#parser.write(await this.#readBlock(Math.min(room, BLOCK_BYTES)));
      }
    } catch (error) {
      if (!(error instanceof MultipartParseError)) throw error;
      throw new FailureError(error instanceof MaxHeaderSizeExceededError ? LONG_HEADERS : BROKEN);
    }
  }

  /** Gives up the body's room among those that are arriving, and throws away what is left of it. */
  close(): void {
    this.#hold(0);
    this.#body.discard();
  }

  async #hasMore(): Promise<boolean> {
    while (this.#rest.length === 0 && !this.#body.ended) {
      const step = await this.#chunks.next().catch((error) => {
        throw error instanceof FailureError ? error : new FailureError(CANCELLED);
      });
      if (!step.done) this.#rest = step.value;
    }
    return this.#rest.length > 0;
  }

  async #readBlock(most: number): Promise<Uint8Array> {
    const block = new Uint8Array(most);
    let size = 0;
    while (size < most && await this.#hasMore()) {
      const piece = this.#rest.subarray(0, most - size);
      block.set(piece, size);
      size += piece.length;
      this.#rest = this.#rest.subarray(piece.length);
    }
    const full = this.#hold(this.#parsedBytes += size);
    if (full) throw new FailureError(full);
    return block.subarray(0, size);
  }
}

function toPart(part: MultipartPart): Part {
  let headers: MultipartPart["headers"];
  try {
    headers = part.headers;
  } catch {
    throw new FailureError(NOT_UTF8);
  }
  // The library's own `name` depends on the letter case of the parameter.
  const { name } = parse(headers["content-disposition"] ?? "").parameters;
  if (name === undefined) throw new FailureError(NAMELESS);
  if (!UNENCODED.test(headers["content-transfer-encoding"] ?? "binary")) throw new FailureError(ENCODED);
  // The library joins the chunks in a new buffer.
  return { name, bytes: part.bytes as Uint8Array<ArrayBuffer> };
}
