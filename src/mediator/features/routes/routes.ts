import type { Feature } from "../feature.ts";
import type {} from "./exchange.ts";

declare module "../../declare/operation.ts" {
  interface Spec {
    readonly maxBodyBytes?: number;
    readonly anySite?: boolean;
  }
}

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    readonly params?: unknown;
  }
}

/** Refuses a route's body for the length that it declares. Users know it as a part of validation. */
export const routes: Feature = {
  name: "validation",
  *check({ spec: { maxBodyBytes = 0, anySite = false } }) {
    if (!Number.isSafeInteger(maxBodyBytes) || maxBodyBytes < 0) {
      yield `has maxBodyBytes: ${JSON.stringify(maxBodyBytes)}. Give a whole number of bytes, such as 10 * 2 ** 20.`;
    }
    if (typeof anySite !== "boolean") yield `has anySite: ${JSON.stringify(anySite)}. Say true, or leave it out.`;
  },
  context: { params: ({ frame }) => frame.params },
  create: () => ({ info }, next) =>
    !info.route
      ? next
      : async (params, invocation) => invocation.frame.exchange!.incoming.oversized ?? await next(params, invocation),
};
