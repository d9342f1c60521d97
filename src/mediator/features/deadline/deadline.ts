import { wrapStream } from "../../dispatch/streams.ts";
import { Cancellation, CANCELLED } from "../../time/cancellation.ts";
import { type Duration, toMilliseconds } from "../../time/duration.ts";
import { OUTCOME_UNKNOWN, type Result } from "../../values/result.ts";
import { checkDurations, type Feature, type Step } from "../feature.ts";
import { onCallerEnd, type SessionWatch } from "./caller-end.ts";

declare module "../../declare/operation.ts" {
  interface Declarations<M, NeedsUser, V, Loaded> {
    /** Default: the `TENON_TIMEOUT` setting, and none for a stream. */
    readonly timeout?: Duration;
  }
  interface Spec {
    readonly timeout?: Duration;
  }
}

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** For a command with `onCancel`: what interrupts the handler, while `cancellation` allows time to finish. */
    readonly interruption?: Cancellation;
  }
}

declare module "../feature.ts" {
  interface Services {
    readonly sessions?: SessionWatch;
  }
}

/** How long a commit that has begun, or an `onCancel` finalizer, may go on after a cancellation. */
export const GRACE_MS = 5000;

/** Answers when the deadline passes or the caller leaves, whatever the rest of the pipeline is waiting for. */
export const deadline: Feature = {
  name: "deadline",
  options: { timeout: {} },
  check: ({ spec }) => checkDurations(spec.timeout),
  create: ({ timeoutMs: defaultMs, sessions }) => ({ info, spec }, next) => {
    const timeoutMs = spec.timeout === undefined ? undefined : toMilliseconds(spec.timeout);
    if (info.kind === "stream") return streamDeadline(timeoutMs, sessions, next);
    return unaryDeadline(timeoutMs ?? defaultMs, spec.onCancel ? withGrace(next) : next, spec.onCancel !== undefined);
  },
};

function unaryDeadline(timeoutMs: number, next: Step, hasFinalizer: boolean): Step {
  return (request, invocation) =>
    new Promise((resolve, reject) => {
      const { cancellation, dispatch } = invocation;
      // Reading the clock is a call into the runtime.
      const now = performance.now();
      cancellation.shorten(timeoutMs, now);
      const unwatch = cancellation.watch(now);
      let grace: ReturnType<typeof setTimeout> | undefined;
      let answered = false;
      const finish = (): void => {
        answered = true;
        if (grace) clearTimeout(grace);
        unwatch();
      };
      const answer = (result: Result<unknown>): void => {
        finish();
        resolve(result);
      };

      const early = cancellation.check(now);
      if (early) return answer(early);
      const leave = cancellation.onCancel((failed) => {
        if (answered) return;
        if (!hasFinalizer && !dispatch.committing) return answer(failed);
        grace = setTimeout(() => answer(dispatch.committing ? OUTCOME_UNKNOWN : failed), GRACE_MS + 10);
      });
      next(request, invocation).then((result) => (leave(), answer(result)), (error) => {
        leave();
        if (answered) return void invocation.failureOf(error);
        finish();
        reject(error);
      });
    });
}

/** Gives the rest of the pipeline a cancellation that comes later than the one that interrupts the handler. */
function withGrace(next: Step): Step {
  return async (request, invocation) => {
    const interruption = invocation.cancellation;
    const cancellation = new Cancellation();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const leave = interruption.onCancel((failed) => timer = setTimeout(() => cancellation.cancel(failed), GRACE_MS));
    try {
      return await next(request, invocation.derive({ cancellation, interruption }));
    } finally {
      leave();
      clearTimeout(timer);
    }
  };
}

/** A stream has no default timeout. It ends with its caller's token. */
function streamDeadline(timeoutMs: number | undefined, sessions: SessionWatch | undefined, next: Step): Step {
  return async (request, invocation) => {
    const { cancellation, caller } = invocation;
    cancellation.shorten(timeoutMs);
    const unwatch = cancellation.watch();
    const unwatchCaller = onCallerEnd(caller, sessions, (failed) => cancellation.cancel(failed));
    const end = (): void => {
      unwatchCaller();
      unwatch();
      // However the stream ended, this lets a handler that waits on `signal` go.
      cancellation.cancel(CANCELLED);
    };
    try {
      const result = cancellation.check() ?? await cancellation.race(next(request, invocation));
      return wrapStream(result, { end });
    } catch (error) {
      end();
      throw error;
    }
  };
}
