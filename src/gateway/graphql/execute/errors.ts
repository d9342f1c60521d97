import { GraphQLError } from "graphql";
import type { Failed } from "../../../mediator/values/result.ts";
import { detailsToJson } from "../../contracts/details.ts";
import type { KnownTypes } from "../../contracts/hidden-fields.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { httpStatusOf } from "../../intake/http-status.ts";
import { readAccept } from "../serve/accept.ts";

/**
 * A failure as GraphQL carries it. `status` is for one that refuses the whole request. One that may come from the
 * application's code needs the intake as `types`, for its details.
 */
export function toGraphqlError(
  { failure }: Failed,
  requestId: string,
  status?: number,
  types?: KnownTypes,
): GraphQLError {
  const { message, ...rest } = failure;
  const details = detailsToJson(failure, types);
  const extensions = { ...rest, ...details && { details }, requestId, ...status && { http: { status } } };
  return new GraphQLError(message, { extensions });
}

/** The response to a request that is refused before any GraphQL runs. */
export function refusal(
  failed: Failed,
  { headers: asked, requestId }: Pick<Arrival, "headers" | "requestId">,
  status: number = httpStatusOf(failed),
  types?: KnownTypes,
): Response {
  const { retryAfterMs } = failed.failure;
  const headers = new Headers(status === 401 ? { "www-authenticate": 'Bearer error="invalid_token"' } : undefined);
  headers.set("content-type", `${readAccept(asked.get("accept")).json}; charset=utf-8`);
  if (retryAfterMs) headers.set("retry-after", String(Math.ceil(retryAfterMs / 1000)));
  return Response.json({ errors: [toGraphqlError(failed, requestId, undefined, types)] }, { status, headers });
}
