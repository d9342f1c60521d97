import type { GraphQLError } from "graphql";
import type { Logger } from "../../../mediator/observe/log.ts";
import { exchangeOf } from "./context.ts";

declare module "./context.ts" {
  interface Exchange {
    /** What has been logged of the values that could not be written. */
    unwritten?: Set<string>;
  }
}

/** Every row of a list, and every event of a subscription, may have the same bad fields. */
const MAX_LINES = 5;

/** Logs an error that stands for a value which the schema cannot show. No handler has failed, so nothing else does. */
export function logUnwritable({ message, path, extensions }: GraphQLError, context: unknown, log: Logger): void {
  if (extensions.reason !== "VALUE_UNWRITABLE" && extensions.reason !== "VALUE_MISSING") return;
  const exchange = exchangeOf(context);
  const logged = exchange.unwritten ??= new Set();
  if (logged.has(message) || logged.size === MAX_LINES) return;
  logged.add(message);
  log.error("GraphQL cannot write a value", {
    requestId: exchange.origin.requestId,
    problem: message,
    path: path?.join("."),
  });
}
