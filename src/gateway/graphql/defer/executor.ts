// Yoga's executor leaves out of a deferred fragment what it shares with its parent, and may send one label at several
// paths. Relay can read neither, so GraphQL's own executors run these operations.
import {
  type ExecutionArgs,
  type ExecutionResult,
  experimentalExecuteIncrementally,
  GraphQLError,
  legacyExecuteIncrementally,
} from "graphql";
import type { Plugin } from "graphql-yoga";
import { exchangeOf } from "../execute/context.ts";
import { asksForParts, FILLER, withNoEmptyFragments } from "./documents.ts";
import { mapErrors, type Part } from "./parts.ts";

/** What a built-in scalar or an enum says of a resolver's value, which it quotes. */
const UNFIT_VALUE = /^(Int|Float|String|Boolean|ID|Enum "\w+") cannot represent /;

/** It must come before the application's plugins, which may wrap or replace the executor. */
export function useDeferringExecutor(): Plugin {
  return {
    onExecute({ args, executeFn, setExecuteFn }) {
      if (!asksForParts(args.document)) return;
      setExecuteFn((final: ExecutionArgs) => asksForParts(final.document) ? executeInParts(final) : executeFn(final));
    },
  };
}

export async function executeInParts(args: ExecutionArgs): Promise<ExecutionResult | AsyncIterableIterator<Part>> {
  const result = exchangeOf(args.contextValue).formats?.deferred?.spec === "v0.2"
    ? await experimentalExecuteIncrementally(args)
    : await legacyExecuteIncrementally({ ...args, document: withNoEmptyFragments(args.document) });
  if (!("initialResult" in result)) {
    // Nothing has run, since a variable is wrong.
    if (!("data" in result)) result.errors?.forEach(({ extensions }) => extensions.http = { status: 400 });
    return tidied(result);
  }
  const { initialResult, subsequentResults } = result;
  let first: Part | undefined = initialResult;
  const parts: AsyncIterableIterator<Part> = {
    [Symbol.asyncIterator]: () => parts,
    async next() {
      const step = first ? { value: first, done: false } : await subsequentResults.next();
      first = undefined;
      return step.done ? { done: true, value: undefined } : { value: tidied(step.value as Part), done: false };
    },
    return: () => subsequentResults.return(),
  };
  return parts;
}

/** Takes out the filler, and makes accidents of the errors that Yoga's executor takes for such. */
function tidied(part: Part): Part {
  for (const { data } of part.incremental ?? []) delete data?.[FILLER];
  return mapErrors(part, (errors) => errors.map(asAccident));
}

function asAccident(error: GraphQLError): GraphQLError {
  const { message, nodes, path, extensions } = error;
  if (!path || extensions.code || !UNFIT_VALUE.test(message)) return error;
  return new GraphQLError(message, { nodes, path, originalError: new Error(message) });
}
