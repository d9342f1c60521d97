import { type Adapter, answersWithStream, methodName, takesStream } from "../../declare/operation.ts";
import { mapRequests, mapResponses } from "../../dispatch/streams.ts";
import { buildAnswer, buildMessage } from "../../values/messages.ts";
import { ok, renameFields, type Violation } from "../../values/result.ts";
import type { Feature, Step } from "../feature.ts";

declare module "../../dispatch/invocation.ts" {
  interface Dispatch {
    /** Set when the answer is in the caller's version already, as one that another release has stored can be. */
    adapted?: boolean;
    /** The same for a failure's violations. */
    violationsAsSent?: readonly Violation[];
    /** Sees each request of a client stream before it is translated, and throws to refuse it. */
    inspectSent?: (request: unknown) => void;
  }
}

/** Translates an old version's request for the handler, and the answer back. */
export const adaptation: Feature = {
  name: "adaptation",
  *check({ adapters = [] }) {
    for (const { from, to } of adapters.slice(0, 1)) {
      if (from.methodKind !== to.methodKind) {
        yield `streams differently from ${methodName(to)}. Give it its own handler.`;
      }
    }
  },
  create: () => ({ adapters }, last) => adapters.reduceRight(adapting, last),
};

function adapting(next: Step, adapter: Adapter, index: number): Step {
  const { from, to } = adapter;
  const upgrade = (request: unknown): unknown => buildMessage(to.input, adapter.request(request));
  return async (request, invocation) => {
    const { dispatch } = invocation;
    const upgraded = !takesStream(from) ? upgrade(request) : mapRequests(request, (each) => {
      if (index === 0) dispatch.inspectSent?.(each);
      return upgrade(each);
    });
    const result = await next(upgraded, invocation).catch((error) => invocation.expectedFailure(error));
    if (result.ok && dispatch.adapted) return result;
    return mapResponses(
      result,
      answersWithStream(from),
      (item) => {
        if (item.ok) return ok(downgrade(item.value, adapter));
        return item.failure.fields === dispatch.violationsAsSent ? item : renameFields(item, adapter.fields);
      },
    );
  };
}

export function downgrade(response: unknown, adapter: Adapter): unknown {
  return buildAnswer(adapter.from.output, adapter.response(response));
}
