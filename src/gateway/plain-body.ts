import { CANCELLED } from "../mediator/cancellation.ts";
import { fail, type Failed } from "../mediator/result.ts";
import type { BodyTimer } from "./body-timer.ts";

/** Whether a request says that its body is plain and within the limit, so that it may be read in one go. */
export function hasPlainBody({ method, headers }: Request, maxBytes: number): boolean {
  const length = Number(headers.get("content-length"));
  return method === "POST" && length > 0 && length <= maxBytes && headers.get("content-encoding") === null &&
    headers.get("transfer-encoding") === null;
}

/** A request's whole body, or why not: it is too large, too slow, or cut off. */
export function readBody(
  request: Request,
  maxBytes: number,
  timer: BodyTimer,
): Promise<Uint8Array<ArrayBuffer> | Failed> {
  const reading = hasPlainBody(request, maxBytes) ? request.bytes() : readChunks(request, maxBytes);
  return timer.race<Uint8Array<ArrayBuffer> | Failed>(reading).then(
    (body) => body instanceof Uint8Array && body.length > maxBytes ? tooLarge(maxBytes) : body,
    () => CANCELLED,
  );
}

export function tooLarge(maxBytes: number): Failed {
  return fail("RESOURCE_EXHAUSTED", "BODY_TOO_LARGE", `The body has more than ${maxBytes} bytes`);
}

async function readChunks({ body }: Request, maxBytes: number): Promise<Uint8Array<ArrayBuffer> | Failed> {
  // One buffer that doubles, since a list of one-byte chunks would take far more room than its bytes.
  let bytes = new Uint8Array(1024);
  let size = 0;
  for await (const chunk of body?.values({ preventCancel: true }) ?? []) {
    if (size + chunk.length > maxBytes) return tooLarge(maxBytes);
    if (size + chunk.length > bytes.length) {
      const larger = new Uint8Array(Math.min(2 * (size + chunk.length), maxBytes));
      larger.set(bytes);
      bytes = larger;
    }
    bytes.set(chunk, size);
    size += chunk.length;
  }
  return bytes.subarray(0, size);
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
