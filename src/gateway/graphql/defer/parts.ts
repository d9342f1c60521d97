import type { ExecutionResult, GraphQLError } from "graphql";
import { exchangeOf } from "../execute/context.ts";

interface Entry {
  readonly data?: Record<string, unknown> | null;
  readonly errors?: readonly GraphQLError[];
}

/** One piece of a deferred answer, in either format. */
export interface Part extends ExecutionResult {
  readonly hasNext?: boolean;
  readonly incremental?: readonly Entry[];
  readonly completed?: readonly Entry[];
}

/** The errors of items that were left out of lists go into an entry, since Apollo then reads no others. */
export function withLeftOutInPart(part: Part, context: unknown): Part {
  const [first, ...rest] = part.incremental ?? [];
  const errors = (first || "data" in part || !part.hasNext) && exchangeOf(context).takeLeftOut();
  if (!errors) return part;
  const add = <T extends Entry>(entry: T): T => ({ ...entry, errors: [...entry.errors ?? [], ...errors] });
  return first ? { ...part, incremental: [add(first), ...rest] } : add(part);
}

/** Changes each list of errors in a part. Yoga and the transports know only the one at its top. */
export function mapErrors(part: Part, change: (errors: readonly GraphQLError[]) => readonly GraphQLError[]): Part {
  const inEntry = <T extends Entry>(entry: T): T => entry.errors ? { ...entry, errors: change(entry.errors) } : entry;
  const { incremental, completed } = part;
  return {
    ...inEntry(part),
    ...incremental && { incremental: incremental.map(inEntry) },
    ...completed && { completed: completed.map(inEntry) },
  };
}
