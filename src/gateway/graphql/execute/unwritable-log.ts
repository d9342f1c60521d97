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
/** How GraphQL's own scalars and enums refuse a value, up to where they quote it. */
const REFUSED = /^(Int|Float|String|Boolean|ID|Enum "\w+") cannot represent [^:]{1,60}/;

/** Logs an error that stands for a value which the schema cannot show. No handler has failed, so nothing else does. */
export function logUnwritable({ message, path, extensions }: GraphQLError, context: unknown, log: Logger): void {
  const problem = extensions.reason === "VALUE_UNWRITABLE" ? message : path && REFUSED.exec(message)?.[0];
  if (!problem) return;
  const exchange = exchangeOf(context);
  const logged = exchange.unwritten ??= new Set();
  if (logged.has(problem) || logged.size === MAX_LINES) return;
  logged.add(problem);
  log.error("GraphQL cannot write a value", { requestId: exchange.origin.requestId, problem, path: path?.join(".") });
}
