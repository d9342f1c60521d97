import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";

/** The bytes of files that one request may give an operation, or 0 if it allows no upload. */
export function uploadLimitOf({ exposure: { graphql } }: MethodEndpoint): number {
  return typeof graphql === "object" ? graphql.upload?.maxBytes ?? 0 : 0;
}

export function largestUpload(routes: readonly MethodEndpoint[]): number {
  return routes.reduce((most, route) => Math.max(most, uploadLimitOf(route)), 0);
}
