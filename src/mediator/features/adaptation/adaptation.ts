import type { Attach, Step } from "../../declare/behavior.ts";
import { buildMessage } from "../../values/messages.ts";
import { type Adapter, answersWithStream, takesStream } from "../../declare/operation.ts";
import { ok, renameFields } from "../../values/result.ts";
import { mapRequests, mapResponses } from "../../dispatch/streams.ts";

/** Translates an old version's request for the handler, and the answer back. */
export const adaptation: Attach = ({ adapters }, last) =>
  adapters.reduceRight((next: Step, adapter): Step => {
    const { from, to } = adapter;
    const upgrade = (request: unknown): unknown => buildMessage(to.input, adapter.request(request));
    return async (request, invocation) => {
      const result = await next(takesStream(from) ? mapRequests(request, upgrade) : upgrade(request), invocation)
        .catch((error) => invocation.expectedFailure(error));
      if (result.ok && invocation.dispatch.adapted) return result;
      return mapResponses(
        result,
        answersWithStream(from),
        (item) => item.ok ? ok(downgrade(item.value, adapter)) : renameFields(item, adapter.fields),
      );
    };
  }, last);

export function downgrade(response: unknown, adapter: Adapter): unknown {
  return buildMessage(adapter.from.output, adapter.response(response));
}
