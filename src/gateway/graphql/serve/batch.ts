// Yoga starts all operations of a batch at once, each with a context that inherits from the request's.
import { getOperationAST, OperationTypeNode } from "graphql";
import { type Plugin, processRegularResult } from "graphql-yoga";
import { fail, type Failed } from "../../../mediator/values/result.ts";
import { malformed } from "../../intake/body/message-size.ts";
import type { Intake } from "../../intake/intake.ts";
import { contextOf, exchangeOf } from "../execute/context.ts";
import { completeErrors, roomForErrors } from "../execute/error-format.ts";
import { toGraphqlError } from "../execute/errors.ts";
import { createBudget, type GraphqlLimits } from "../guards/guards.ts";
import { readAccept } from "./accept.ts";
import { Turns } from "./batch-turns.ts";
import { isRecord } from "./read-params.ts";

declare module "../execute/context.ts" {
  interface Exchange {
    /** Set for a batch, and for each of its operations. */
    turns?: Turns;
  }
}

const NO_SUBSCRIPTION = fail(
  "INVALID_ARGUMENT",
  "SUBSCRIPTION_IN_BATCH",
  "A batch cannot hold a subscription. Send it in a request of its own.",
);

/** Runs the operations of a batch in their turns. It must come after the guards, and before the application's plugins. */
export function useBatchTurns(): Plugin {
  return {
    // The only hook that sees the end of an operation whose parameters are refused.
    instrumentation: {
      operation({ context }, run) {
        const whole = exchangeOf(context);
        const { turns, budget } = whole;
        if (!turns) return run();
        const exchange = Object.assign(whole.sibling(), { turns, budget });
        Object.assign(context, contextOf(exchange));
        return turns.hold(exchange, run);
      },
    },
    onExecute({ args: { contextValue, document, operationName }, setResultAndStopExecution }) {
      const exchange = exchangeOf(contextValue);
      return exchange.turns
        ?.wait(exchange, getOperationAST(document, operationName)?.operation === OperationTypeNode.MUTATION)
        .then((refusal) => {
          if (refusal) setResultAndStopExecution({ errors: [toGraphqlError(refusal, exchange.origin.requestId)] });
        });
    },
    onSubscribe({ args: { contextValue }, setResultAndStopExecution }) {
      const { turns, origin } = exchangeOf(contextValue);
      if (turns) setResultAndStopExecution({ errors: [toGraphqlError(NO_SUBSCRIPTION, origin.requestId)] });
    },
    onResultProcess({ request, result, serverContext, setResult, setResultProcessor }) {
      const { turns, origin } = exchangeOf(serverContext);
      if (!turns || !Array.isArray(result)) return;
      return turns.verdict.then((refusal) => {
        const { json } = readAccept(request.headers.get("accept"));
        if (!refusal) return setResultProcessor(processRegularResult, json);
        // Apollo Client shows the reason only if each operation has a result.
        setResult(result.map(() => ({ errors: [toGraphqlError(refusal, origin.requestId)] })));
        setResultProcessor((...args) => {
          const { body, headers } = processRegularResult(...args);
          return new Response(body, { headers, status: refusal.failure.reason === "TOO_MANY_VALUES" ? 413 : 400 });
        }, json);
      });
    },
  };
}

/** Admits a batch, and formats its errors. It must come after the application's plugins, which may change both. */
export function useBatchRules(intake: Intake, limits: GraphqlLimits): Plugin {
  return {
    onRequestParse: ({ serverContext }) => ({
      onRequestParseDone({ requestParserResult: entries }) {
        if (!Array.isArray(entries)) return;
        const exchange = exchangeOf(serverContext);
        const refusal = checkEntries(entries, limits.batch);
        if (refusal) throw toGraphqlError(refusal, exchange.origin.requestId, 400);
        exchange.budget = createBudget(entries.length, intake, limits);
        exchange.turns = new Turns(exchange.budget, exchange.signal);
      },
    }),
    onResultProcess({ result, setResult, serverContext }) {
      if (!Array.isArray(result)) return;
      const room = roomForErrors();
      setResult(result.map((each) => completeErrors(each, exchangeOf(serverContext).origin.requestId, room)));
    },
  };
}

function checkEntries(entries: readonly unknown[], limit: number): Failed | undefined {
  if (limit < 2) return malformed("This server takes no batch. Send each operation in a request of its own.");
  if (entries.length === 0) return malformed("The batch is empty. Send at least one operation.");
  if (entries.length > limit) {
    const message = `The batch has ${entries.length} operations, and the limit is ${limit}. Send fewer at once.`;
    return fail("INVALID_ARGUMENT", "TOO_MANY_OPERATIONS", message);
  }
  const index = entries.findIndex((entry) => !isRecord(entry));
  if (index < 0) return undefined;
  const problem = Array.isArray(entries[index]) ? "is a batch itself" : "is not an object";
  return malformed(`The batch's entry at index ${index} ${problem}. Each must be like {"query": "..."}.`);
}
