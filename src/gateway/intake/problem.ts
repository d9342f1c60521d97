import type { Failed } from "../../mediator/values/result.ts";
import { detailsToJson } from "../contracts/details.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import { httpStatusOf } from "./http-status.ts";

export interface ProblemOptions {
  readonly requestId: string;
  /** The intake, for the failure's details. */
  readonly types: KnownTypes;
  /** Where HTTP has a better one than the failure's code. */
  readonly status?: number;
}

/** A problem without a type has its status's phrase as its title. */
const TITLES: Readonly<Record<number, string>> = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  408: "Request Timeout",
  409: "Conflict",
  413: "Content Too Large",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  499: "Client Closed Request",
  500: "Internal Server Error",
  501: "Not Implemented",
  503: "Service Unavailable",
  504: "Gateway Timeout",
};

/** A failure as the problem details of RFC 9457, for a protocol that has no form of its own. */
export function problemResponse(
  failed: Failed,
  { requestId, types, status = httpStatusOf(failed) }: ProblemOptions,
): Response {
  const details = detailsToJson(failed.failure, types);
  const { code, reason, message: detail, fields, retryAfterMs } = failed.failure;
  const problem = { type: "about:blank", title: TITLES[status], status, detail, code, reason };
  const response = new Response(JSON.stringify({ ...problem, fields, retryAfterMs, details, requestId }), { status });
  const { headers } = response;
  headers.set("content-type", "application/problem+json");
  headers.set("cache-control", "no-store");
  headers.set("x-content-type-options", "nosniff");
  headers.set("x-request-id", requestId);
  if (retryAfterMs !== undefined) headers.set("retry-after", String(Math.ceil(retryAfterMs / 1000)));
  if (status === 401) headers.set("www-authenticate", "Bearer");
  return response;
}
