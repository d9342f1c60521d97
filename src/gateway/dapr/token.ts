/** What a sidecar sends `APP_API_TOKEN` in, with every request. */
const HEADER = "dapr-api-token";

/** Whether a request has the token, in a time that tells nothing of where it differs. Without one, all have it. */
export function hasToken(headers: Headers, token: string | undefined): boolean {
  if (token === undefined) return true;
  const given = headers.get(HEADER) ?? "";
  let difference = given.length ^ token.length;
  for (let at = 0; at < given.length; at++) difference |= given.charCodeAt(at) ^ token.charCodeAt(at % token.length);
  return difference === 0;
}

/** A copy of headers that an application's code may see. */
export function headersWithoutToken(given: Headers): Headers {
  const headers = new Headers(given);
  headers.delete(HEADER);
  return headers;
}

export function withoutToken(request: Request): Request {
  if (!request.headers.has(HEADER)) return request;
  const copy = new Request(request, { headers: headersWithoutToken(request.headers) });
  // Deno forgets the link between two requests' signals when it collects either.
  return Object.defineProperty(copy, "signal", { get: () => request.signal });
}
