import { GraphQLError } from "graphql";
import type { Failed } from "../../../mediator/values/result.ts";
import type { Arrival } from "../../identity/client-wire.ts";
import { httpStatusOf } from "../../intake/http-status.ts";
import { readAccept } from "../serve/accept.ts";

/** A failure as GraphQL carries it. `status` is for one that refuses the whole request. */
export function toGraphqlError({ failure }: Failed, requestId: string, status?: number): GraphQLError {
  const { message, ...extensions } = failure;
  return new GraphQLError(message, { extensions: { ...extensions, requestId, ...status && { http: { status } } } });
}

/** The response to a request that is refused before any GraphQL runs. */
export function refusal(
  failed: Failed,
  { headers: asked, requestId }: Pick<Arrival, "headers" | "requestId">,
  status: number = httpStatusOf(failed),
): Response {
  const { retryAfterMs } = failed.failure;
  const headers = new Headers(status === 401 ? { "www-authenticate": 'Bearer error="invalid_token"' } : undefined);
  headers.set("content-type", `${readAccept(asked.get("accept")).json}; charset=utf-8`);
  if (retryAfterMs) headers.set("retry-after", String(Math.ceil(retryAfterMs / 1000)));
  return Response.json({ errors: [toGraphqlError(failed, requestId)] }, { status, headers });
}
