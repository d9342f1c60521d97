import { type Endpoint, writes } from "../../dispatch/endpoint.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { Work } from "../../dispatch/work.ts";
import type { Failed, Result } from "../../values/result.ts";
import type { Feature, Step } from "../feature.ts";

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** Runs in the transaction, after the handler has succeeded. */
    readonly beforeCommit?: (response: unknown, invocation: Invocation) => Promise<void>;
    /** Runs there in its place, after the handler has returned what `commitAndFail` gave. */
    readonly beforeFailedCommit?: (invocation: Invocation) => Promise<void> | undefined;
  }
  interface Dispatch {
    /** The failures that do not undo the command. */
    kept?: Set<Failed>;
  }
}

declare module "../../declare/context.ts" {
  interface CommandContext {
    /** Return what this gives to answer with a failure and still keep the command's writes and events. */
    readonly commitAndFail: (failed: Failed) => Failed;
  }
}

export const transaction: Feature = {
  name: "transaction",
  context: { commitAndFail: (invocation) => (failed: Failed) => keep(invocation, failed) },
  create: () => committing,
};

/** Marks a copy, since the failure may be a constant that the handler also returns by itself. */
function keep({ dispatch, operation: { module, name, kind } }: Invocation, failed: Failed): Failed {
  if (kind === "consumer" || kind === "task") {
    throw new Error(
      `${module}.${name} used commitAndFail, but it has no caller to tell, and a retry would write twice. ` +
        "Return nothing to commit, or a failure to undo.",
    );
  }
  const copy = { ...failed };
  (dispatch.kept ??= new Set()).add(copy);
  return copy;
}

/** Commits what a command did if it succeeds, and undoes it otherwise. */
function committing(endpoint: Endpoint, next: Step): Step {
  if (!writes(endpoint)) return next;
  return (request, invocation) => {
    const run = async (inner: Invocation, work: Work<Invocation>): Promise<Result<unknown>> => {
      const result = await next(request, inner);
      if (!result.ok && !inner.dispatch.kept?.has(result)) return result;
      const refusal = await work.settle(inner.cancellation);
      if (refusal) return refusal;
      await work.flush(inner);
      if (!result.ok) await inner.frame.beforeFailedCommit?.(inner);
      else if (inner.frame.beforeCommit) await inner.frame.beforeCommit(result.value, inner);
      inner.cancellation.throwIfCancelled();
      inner.dispatch.committing = true;
      await work.commit().catch((error) => {
        inner.dispatch.committing = false;
        throw error;
      });
      return result;
    };
    const { work, writable } = invocation.frame;
    return withWork(invocation, run, writable && !work?.closed ? work : undefined);
  };
}

/** Runs `body` with a unit of work, and then undoes whatever it left uncommitted. A cancellation undoes it at once. */
export async function withWork<T>(
  invocation: Invocation,
  body: (invocation: Invocation, work: Work<Invocation>) => Promise<T>,
  work: Work<Invocation> = new Work(enclosingWork(invocation)),
): Promise<T> {
  let closing: Promise<void> | undefined;
  const leave = invocation.cancellation.onCancel(() => closing = work.close());
  try {
    return await body(invocation.derive({ work, writable: true }), work);
  } finally {
    leave();
    await (closing ?? work.close());
  }
}

/** The work of the command of the same module that made this call, unless that has committed already. */
function enclosingWork({ dispatch: { outer } }: Invocation): Work<Invocation> | undefined {
  const work = outer?.frame.work;
  return work?.closed ? undefined : work;
}
