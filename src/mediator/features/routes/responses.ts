// How a web `Response` passes the pipeline, whose steps know only results.
import { type Code, fail, type Failed, isFailed, ok, type Result } from "../../values/result.ts";

/** A response with a status of 400 or more. It fails the call, and is sent as it is. */
interface Refusal extends Failed {
  readonly response: Response;
}

const CODES: Readonly<Record<number, Code>> = {
  401: "UNAUTHENTICATED",
  403: "PERMISSION_DENIED",
  404: "NOT_FOUND",
  409: "ABORTED",
  410: "NOT_FOUND",
  412: "FAILED_PRECONDITION",
  413: "RESOURCE_EXHAUSTED",
  416: "OUT_OF_RANGE",
  429: "RESOURCE_EXHAUSTED",
  501: "UNIMPLEMENTED",
  502: "UNAVAILABLE",
  503: "UNAVAILABLE",
  504: "DEADLINE_EXCEEDED",
};

const OF_THE_CONNECTION = ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "trailer", "upgrade"];

/** The result for what a route's handler or one of its behaviors has returned. `subject` names that, for an error. */
export function toRouteResult(answer: unknown, subject: string): Result<Response> {
  if (isFailed(answer)) return answer;
  const response = answer instanceof Response ? answer : (answer as { value?: unknown } | undefined)?.value;
  if (!(response instanceof Response) || response.status < 200) {
    throw new TypeError(`${subject} must return a Response, such as Response.json(...), or fail(...).`);
  }
  if (response.bodyUsed || response.body?.locked) {
    throw new TypeError(`${subject} returned a Response whose body has been read. Make a new one for each request.`);
  }
  const { status } = response;
  if (status < 400) return ok(response);
  const code = CODES[status] ?? (status < 500 ? "INVALID_ARGUMENT" : "INTERNAL");
  const refusal: Refusal = { ...fail(code, `HTTP_${status}`, `The route answered with HTTP ${status}`), response };
  return refusal;
}

/** The response that a route's result holds. A plain failure has none. */
export function responseOf(result: Result<unknown> | undefined): Response | undefined {
  // `toRouteResult` has made every result that holds one.
  return result?.ok ? result.value as Response : (result as Refusal | undefined)?.response;
}

/** A copy of a response's headers that may be changed, without those that were true only of where it was fetched. */
export function headersToSend(response: Response): Headers {
  const headers = new Headers(response.headers);
  for (const name of OF_THE_CONNECTION) headers.delete(name);
  // `fetch` undoes these encodings, except in a range, and leaves their headers.
  if (response.url && response.status !== 206 && /^(gzip|br)$/i.test(headers.get("content-encoding") ?? "")) {
    headers.delete("content-encoding");
    headers.delete("content-length");
  }
  return headers;
}

export function isEventStream(headers: Headers): boolean {
  return /^text\/event-stream\s*(;|$)/i.test(headers.get("content-type") ?? "");
}
