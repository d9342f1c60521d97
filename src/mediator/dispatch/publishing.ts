import type { Listener, Notification, PublishHook } from "../declare/notification.ts";
import { fail, type Failed, FailureError, isFailed, isResult, ok, type Result } from "../values/result.ts";
import type { Invocation } from "./invocation.ts";

export interface Audience {
  readonly listeners: readonly Listener[];
  readonly hooks: readonly PublishHook[];
  /** Runs a listener in the background, in a unit of work of its own. */
  detach(listener: Listener, payload: unknown): void;
}

/** Delivers a notification. The command waits for it and shares its failure, even if the publisher ignores the result. */
export function publish(
  invocation: Invocation,
  { name, delivery }: Notification<unknown>,
  payload: unknown,
  audience: Audience,
): Promise<Result> {
  const work = invocation.requireWork(`publish "${name}"`);
  const { listeners } = audience;
  const run = async (listener: Listener): Promise<Result> => {
    invocation.cancellation.throwIfCancelled();
    const answer = await listener.handle(payload, invocation.context);
    return isFailed(answer) ? answer : ok();
  };

  const deliver = async (): Promise<Result> => {
    if (delivery === "parallel") return combine(await Promise.allSettled(listeners.map(run)), name);
    for (const listener of listeners) {
      if (delivery === "detached") audience.detach(listener, payload);
      else if (delivery === "afterCommit") work.afterCommit(() => audience.detach(listener, payload));
      else {
        const result = await run(listener);
        if (!result.ok) return result;
      }
    }
    return ok();
  };
  const hooked = audience.hooks.reduceRight(
    (next: () => Promise<Result>, hook) => async () => {
      const result = await hook({ name, delivery, payload }, invocation.context, next);
      if (isResult(result)) return result;
      throw new TypeError(`A publish hook of "${name}" must return a result, such as that of next().`);
    },
    deliver,
  );

  const published = hooked().catch((error) => invocation.failureOf(error)).then((result) => {
    if (!result.ok) work.doom(result);
    return result;
  });
  work.include(published);
  return published;
}

function combine(outcomes: readonly PromiseSettledResult<Result<unknown>>[], name: string): Result {
  const failures: Failed[] = [];
  const errors: unknown[] = [];
  for (const outcome of outcomes) {
    if (outcome.status === "fulfilled") {
      if (!outcome.value.ok) failures.push(outcome.value);
    } else if (outcome.reason instanceof FailureError) failures.push(outcome.reason.failed);
    else errors.push(outcome.reason);
  }
  if (errors.length > 0) {
    const all = [...errors, ...failures.map((failed) => new FailureError(failed))];
    throw new AggregateError(all, `${all.length} of the handlers of "${name}" failed`);
  }
  if (failures.length <= 1) return failures[0] ?? ok();
  const all = failures.map(({ failure }) => failure);
  const message = all.map((failure) => `${failure.reason}: ${failure.message}`).join("; ");
  return fail(all[0].code, all[0].reason, message, {
    fields: all.flatMap((failure) => failure.fields),
    details: all.flatMap((failure) => failure.details ?? []),
  });
}
