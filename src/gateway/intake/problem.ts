import type { JsonObject } from "@bufbuild/protobuf";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Code, Failed, Violation } from "../../mediator/values/result.ts";
import { detailsToJson } from "../contracts/details.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import { httpStatusOf } from "./http-status.ts";

/** A failure as the problem details of RFC 9457. */
export interface ProblemDetails {
  readonly type: string;
  readonly title: string;
  readonly status: number;
  readonly detail: string;
  readonly code: Code;
  readonly reason: string;
  readonly fields: readonly Violation[];
  readonly retryAfterMs?: number;
  readonly details?: readonly JsonObject[];
  readonly requestId: string;
}

/** What the intake knows of failures. */
interface Shaping extends KnownTypes {
  readonly log: Logger;
  readonly shapeFailure: ((problem: ProblemDetails) => unknown) | undefined;
}

export interface ProblemOptions {
  readonly requestId: string;
  readonly intake: Shaping;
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
  415: "Unsupported Media Type",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  499: "Client Closed Request",
  500: "Internal Server Error",
  501: "Not Implemented",
  503: "Service Unavailable",
  504: "Gateway Timeout",
};

/** A failure for a protocol that has no form of its own: as problem details, or in the application's shape. */
export function problemResponse(
  failed: Failed,
  { requestId, intake, status = httpStatusOf(failed) }: ProblemOptions,
): Response {
  const details = detailsToJson(failed.failure, intake);
  const { code, reason, message: detail, fields, retryAfterMs } = failed.failure;
  const standard = { type: "about:blank", title: TITLES[status], status, detail };
  const problem: ProblemDetails = { ...standard, code, reason, fields, retryAfterMs, details, requestId };
  const response = reshaped(problem, intake) ??
    new Response(JSON.stringify(problem), { status, headers: { "content-type": "application/problem+json" } });
  const { headers } = response;
  headers.set("cache-control", "no-store");
  headers.set("x-content-type-options", "nosniff");
  headers.set("x-request-id", requestId);
  if (retryAfterMs !== undefined) headers.set("retry-after", String(Math.ceil(retryAfterMs / 1000)));
  if (response.status === 401 && !headers.has("www-authenticate")) headers.set("www-authenticate", "Bearer");
  return response;
}

function reshaped(problem: ProblemDetails, { shapeFailure, log }: Shaping): Response | undefined {
  try {
    const shaped = shapeFailure?.(problem);
    if (shaped instanceof Promise) {
      shaped.catch(() => {});
      throw new TypeError("The application's http.failure cannot be async. Return the body or a Response.");
    }
    // A copy, since the headers of some responses cannot be changed.
    if (shaped instanceof Response) return new Response(shaped.body, shaped);
    return shaped === undefined ? undefined : Response.json(shaped, { status: problem.status });
  } catch (error) {
    log.error("The application's http.failure failed", { requestId: problem.requestId, error });
  }
}
