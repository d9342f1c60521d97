import { CANCELLED } from "../../../mediator/time/cancellation.ts";
import { fail, type Failed, FailureError } from "../../../mediator/values/result.ts";
import { FREE_BYTES } from "./arriving-bytes.ts";
import { type BodyLimits, IncomingBody } from "./incoming-body.ts";

/** Whether a request says that its body is plain and within the limit. */
export function hasPlainBody({ method, headers }: Request, maxBytes: number): boolean {
  const length = Number(headers.get("content-length"));
  return method === "POST" && length > 0 && length <= maxBytes && headers.get("content-encoding") === null &&
    headers.get("transfer-encoding") === null;
}

/** A request's whole body, or why not: it is too large, too slow, cut off, or there is no room for it. */
export function readBody(
  request: Request,
  limits: BodyLimits,
  maxBodyBytes: number,
): Promise<Uint8Array<ArrayBuffer> | Failed> {
  const { bodyTimer } = limits;
  if (!hasPlainBody(request, Math.min(maxBodyBytes, FREE_BYTES))) return readChunks(request, limits, maxBodyBytes);
  return bodyTimer.race(request.bytes()).then(
    (body) => body instanceof Uint8Array && body.length > maxBodyBytes ? tooLarge(maxBodyBytes) : body,
    () => CANCELLED,
  );
}

/** For a request that has its answer. A small body needs no reader, since it fits in the connection's buffers. */
export function discardUntouched(request: Request, limits: BodyLimits): void {
  if (request.bodyUsed || request.method === "GET" || hasPlainBody(request, FREE_BYTES) || request.body?.locked) return;
  new IncomingBody(request, limits).discard();
}

export function tooLarge(maxBytes: number): Failed {
  return fail("RESOURCE_EXHAUSTED", "BODY_TOO_LARGE", `The body has more than ${maxBytes} bytes`);
}

async function readChunks(
  request: Request,
  limits: BodyLimits,
  maxBodyBytes: number,
): Promise<Uint8Array<ArrayBuffer> | Failed> {
  const { bodyTimer, arriving } = limits;
  const body = new IncomingBody(request, limits);
  const hold = arriving.share();
  // One buffer that doubles, since a list of one-byte chunks would take far more room than its bytes.
  let bytes = new Uint8Array(1024);
  let size = 0;
  try {
    for await (const chunk of bodyTimer.timed(body, (failed) => new FailureError(failed))) {
      const grown = size + chunk.length;
      const refused = grown > maxBodyBytes ? tooLarge(maxBodyBytes) : hold(grown);
      if (refused) return refused;
      if (grown > bytes.length) {
        const larger = new Uint8Array(Math.min(2 * grown, maxBodyBytes));
        larger.set(bytes);
        bytes = larger;
      }
      bytes.set(chunk, size);
      size = grown;
    }
    return bytes.subarray(0, size);
  } catch (error) {
    return error instanceof FailureError ? error.failed : CANCELLED;
  } finally {
    hold(0);
    body.discard();
  }
}

/** The same request again, after its body has been read. */
export function withBody({ url, method, headers, signal }: Request, body: Uint8Array<ArrayBuffer>): Request {
  return new Request(url, { method, headers, signal, body });
}

/** Deno takes headers several times faster one by one than through the constructor. */
export function plainResponse(body: string | Uint8Array<ArrayBuffer>, contentType: string): Response {
  const response = new Response(body);
  response.headers.set("content-type", contentType);
  return response;
}
