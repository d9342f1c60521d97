import { joined } from "../../../mediator/values/bytes.ts";
import { FailureError } from "../../../mediator/values/result.ts";
import type { ArrivingBytes } from "./arriving-bytes.ts";
import { parseForm } from "./forms.ts";
import { malformed } from "./message-size.ts";
import type { StreamedBody } from "./streamed-body.ts";
import { checkUtf8 } from "./utf8.ts";

export interface RequestParts {
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  readonly signal: AbortSignal;
  readonly body: StreamedBody | undefined;
  readonly arriving: ArrivingBytes;
}

const NOT_JSON = malformed("The body is not valid JSON");
/** So many chunks are joined, since a list of tiny ones would take far more room than its bytes. */
const RUN_LENGTH = 256;

/** The request that a route's handler gets. To `fetch` and to other frameworks it is an ordinary one. */
export function routeRequest(parts: RequestParts): Request {
  const { url, method, headers, signal, body } = parts;
  // Listing the headers through their own iterator would note that the handler has read them all.
  const init = { method, headers: [...Headers.prototype.entries.call(headers)], signal, duplex: "half" };
  return new RouteRequest(parts, url, { ...init, body: body && streamOf(body) });
}

function streamOf(body: StreamedBody): ReadableStream<Uint8Array> {
  const { started } = body;
  return new ReadableStream({
    async pull(queue): Promise<void> {
      if (started) throw new TypeError("A behavior ran this route again, and the first run has read the body.");
      const { done, value } = await body.next();
      done ? queue.close() : queue.enqueue(value);
    },
  }, { highWaterMark: 0 });
}

/** Counts a body that is read whole among the arriving bytes, and fails as a bad request where one is malformed. */
class RouteRequest extends Request {
  readonly #parts: RequestParts;

  constructor(parts: RequestParts, input: string | Request, init?: RequestInit) {
    super(input, init);
    this.#parts = parts;
  }

  override get headers(): Headers {
    return this.#parts.headers;
  }

  /** The call's own. The runtime's copy stops following that once this object has been collected. */
  override get signal(): AbortSignal {
    return this.#parts.signal;
  }

  override clone(): Request {
    return new RouteRequest(this.#parts, super.clone());
  }

  override async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    if (this.bodyUsed) {
      throw new TypeError("The request's body has been read. To read it twice, clone the request first.");
    }
    const hold = this.#parts.arriving.share();
    const runs: Uint8Array[] = [];
    const run: Uint8Array[] = [];
    let size = 0;
    try {
      for await (const chunk of this.body ?? []) {
        const full = hold(size += chunk.length);
        if (full) this.#parts.body!.refuse(full);
        if (run.push(chunk) === RUN_LENGTH) runs.push(joined(run.splice(0)));
      }
      // With the empty one, even a single chunk is copied into a buffer of its own.
      return joined([...runs, ...run, new Uint8Array()]);
    } finally {
      hold(0);
    }
  }

  override async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.bytes()).buffer;
  }

  override async blob(): Promise<Blob> {
    return new Blob([await this.bytes()], { type: this.headers.get("content-type") ?? "" });
  }

  override async text(): Promise<string> {
    return new TextDecoder().decode(await this.bytes());
  }

  override async json(): Promise<unknown> {
    const bytes = await this.bytes();
    const damaged = checkUtf8(bytes);
    if (damaged) throw new FailureError(damaged);
    try {
      return JSON.parse(new TextDecoder().decode(bytes));
    } catch {
      throw new FailureError(NOT_JSON);
    }
  }

  override async formData(): Promise<FormData> {
    const form = await parseForm(await this.bytes(), this.headers.get("content-type"));
    if (!form.ok) throw new FailureError(form);
    return form.value;
  }
}
