import type { ExecutionArgs } from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
import type { Intake } from "../../intake/intake.ts";
import { exchangeOf } from "../execute/context.ts";
import { completeErrors, maskError, roomForErrors, showError } from "../execute/error-format.ts";
import { tooLarge } from "../guards/query-text.ts";
import { withReply } from "../serve/replies.ts";
import { asksForParts, countDeferred, inOnePiece, streamsLists } from "./documents.ts";
import { mapErrors, type Part } from "./parts.ts";
import { runAhead } from "./run-ahead.ts";

/**
 * Answers an operation with `@defer` in parts, under the guards of any other, or whole if its client reads no parts.
 * It must come after the application's plugins, so that this holds for their executor too.
 */
export function useDefer({ admission, log }: Intake, limit: number): Plugin {
  return {
    onExecute({ args, executeFn, setExecuteFn, setResultAndStopExecution }) {
      if (!asksForParts(args.document)) return;
      const context = args.contextValue;
      const count = countDeferred(args.document, args.operationName);
      if (count > limit) {
        const message = `The query defers ${count} fragments, and the limit is ${limit}.`;
        return setResultAndStopExecution({ errors: [tooLarge(context, "TOO_MANY_DEFERRED", message)] });
      }
      const { formats, wire, origin } = exchangeOf(context);
      // With Yoga's plugin, which adds `@stream`, a wildcard has always been given parts.
      if (!formats?.deferred || (formats.byWildcard && !args.schema.getDirective("stream"))) {
        return setExecuteFn(whole(executeFn));
      }
      setExecuteFn(async (final: ExecutionArgs) => {
        const result = await executeFn(final);
        if (!isAsyncIterable<Part>(result)) return result;
        wire.expectMore();
        return runAhead(result, { context, admission, paced: streamsLists(final.document) });
      });
      const room = roomForErrors();
      return {
        onExecuteDone: () => ({
          onNext({ result, setResult }) {
            const part = mapErrors(result, (errors) => {
              const masked = errors.map((error) => maskError(error, context, log));
              return completeErrors({ errors: masked }, origin.requestId, room).errors.map(showError);
            });
            const sent = "data" in part ? formats.onSocket && wire.take(true) : !part.hasNext && wire.takeLate();
            setResult(withReply(part, sent || undefined, log));
          },
        }),
      };
    },
    // Validation has refused a `@defer` that no variable can switch off.
    onSubscribe({ args, subscribeFn, setSubscribeFn }) {
      if (asksForParts(args.document)) setSubscribeFn(whole(subscribeFn));
    },
  };
}

function whole<R>(run: (args: ExecutionArgs) => R): (args: ExecutionArgs) => R {
  return (args) => run({ ...args, document: inOnePiece(args.document) });
}
