// Joins and `_entities` can put one message in thousands of places of an answer, which its cost does not tell. Until the
// answer is written, those places share their texts, so it is measured just before.
import { handleStreamOrSingleExecutionResult, type Plugin } from "graphql-yoga";
import { fail } from "../../../mediator/values/result.ts";
import type { Part } from "../defer/parts.ts";
import { exchangeOf } from "../execute/context.ts";
import { sizeOf } from "./value-size.ts";

declare module "../execute/context.ts" {
  interface Exchange {
    /** The size of the parts so far. */
    answerBytes?: number;
  }
}

/** A result or a part as it is, or with an error in place of its data if the answer has outgrown `limit`. */
export function withinSize<R extends Part>(part: R, context: unknown, limit: number): R {
  const exchange = exchangeOf(context);
  if (!exchange.mayRepeat) return part;
  const { data, incremental } = part;
  const own = (incremental ?? []).reduce((sum, entry) => sum + sizeOf(entry.data), sizeOf(data));
  // The operations of a batch add up, and so do parts. Each event of a subscription is an answer.
  const tally = exchange.budget ?? ("hasNext" in part ? exchange : { answerBytes: 0 });
  tally.answerBytes = (tally.answerBytes ?? 0) + own;
  if (tally.answerBytes <= limit) return part;

  const message = `The answer would have more than ${limit} bytes. Ask for fewer fields or smaller pages.`;
  const errors = [exchange.errorOf(fail("RESOURCE_EXHAUSTED", "RESPONSE_TOO_LARGE", message))];
  if (!incremental) return data ? { ...part, data: null, errors } : part;
  // The format whose entries have ids does not allow a null there.
  const emptied = incremental.map((entry) => ({ ...entry, data: "id" in entry ? {} : null, errors }));
  return { ...part, incremental: emptied };
}

export function useAnswerSize(limit: number): Plugin {
  const check = (payload: Parameters<typeof handleStreamOrSingleExecutionResult>[0]) =>
    handleStreamOrSingleExecutionResult(
      payload,
      ({ args, result, setResult }) => setResult(withinSize(result, args.contextValue, limit)),
    );
  return { onExecute: () => ({ onExecuteDone: check }), onSubscribe: () => ({ onSubscribeResult: check }) };
}
