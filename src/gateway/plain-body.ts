/** Whether a request says that its body is plain and within the limit, so that it may be read in one go. */
export function hasPlainBody({ method, headers }: Request, maxBytes: number): boolean {
  const length = Number(headers.get("content-length"));
  return method === "POST" && length > 0 && length <= maxBytes && headers.get("content-encoding") === null &&
    headers.get("transfer-encoding") === null;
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
