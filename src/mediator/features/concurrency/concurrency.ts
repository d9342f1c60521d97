import type { Spec } from "../../declare/operation.ts";
import type { OptionNames } from "../../declare/options.ts";
import { wrapStream } from "../../dispatch/streams.ts";
import type { Cancellation } from "../../time/cancellation.ts";
import { fail, type Failed, type Result } from "../../values/result.ts";
import type { Attach, Feature } from "../feature.ts";

export interface Concurrency {
  /** How many handlers run at once in one process. */
  readonly limit: number;
  /** How many more calls may wait for their turn. Beyond that they get `OVERLOADED`. Default: 100. */
  readonly queue?: number;
}

declare module "../../declare/operation.ts" {
  interface Declarations<M, NeedsUser, V, Loaded> {
    /** For a handler that takes much memory or CPU. A number is the `limit`. */
    readonly concurrency?: number | Concurrency;
  }
  interface Spec {
    readonly concurrency?: number | Concurrency;
  }
}

const fields: OptionNames<Concurrency> = { limit: true, queue: true };
const DEFAULT_QUEUE = 100;
const OVERLOADED = fail("UNAVAILABLE", "OVERLOADED", "Too many calls of this operation are waiting. Try again.", {
  retryAfterMs: 1000,
});

export const concurrency: Feature = {
  name: "concurrency",
  options: { concurrency: { fields } },
  *check({ spec }) {
    const { limit: places, queue = 0 } = concurrencyOf(spec) ?? { limit: 1 };
    if (!Number.isInteger(places) || places < 1) {
      yield `has the concurrency ${JSON.stringify(places)}. Give a whole number above zero.`;
    }
    if (!Number.isInteger(queue) || queue < 0) {
      yield `has a queue of ${JSON.stringify(queue)}. Give a whole number, or 0 for none.`;
    }
  },
  create: limiting,
};

/** Lets only so many handlers of an operation run at once in this process. All its versions share the places. */
function limiting(): Attach {
  const shared = new Map<Spec, Places>();
  return ({ info, spec }, next) => {
    if (spec.concurrency === undefined) return next;
    const { limit, queue = DEFAULT_QUEUE } = concurrencyOf(spec)!;
    const places = shared.get(spec) ?? new Places(limit, queue);
    shared.set(spec, places);

    return async (request, invocation) => {
      const refusal = await places.enter(invocation.cancellation);
      if (refusal) return refusal;
      if (info.kind === "stream") {
        const opened = await next(request, invocation).catch((error) => (places.leave(), Promise.reject(error)));
        return wrapStream(opened, { end: places.leave });
      }
      // A cancelled call is answered at once, while its handler may go on using what the limit is to protect.
      const running: Promise<unknown>[] = [];
      const answer: Promise<Result<unknown>> = next(request, invocation.derive({ running }));
      const leave = (): unknown => Promise.allSettled(running).then(places.leave);
      answer.then(leave, leave);
      return await answer;
    };
  };
}

function concurrencyOf({ concurrency }: Spec): Concurrency | undefined {
  return typeof concurrency === "object" && concurrency !== null || concurrency === undefined
    ? concurrency
    : { limit: concurrency };
}

class Places {
  #free: number;
  readonly #maxWaiting: number;
  /** In the order of their arrival. */
  readonly #waiting = new Set<() => void>();

  constructor(limit: number, maxWaiting: number) {
    this.#free = limit;
    this.#maxWaiting = maxWaiting;
  }

  /** Takes a place, which must then be left, or says why not. A caller that leaves is dropped from the queue. */
  enter(cancellation: Cancellation): Promise<Failed | undefined> | Failed | undefined {
    const cancelled = cancellation.check();
    if (cancelled) return cancelled;
    if (this.#free > 0) return void this.#free--;
    if (this.#waiting.size >= this.#maxWaiting) return OVERLOADED;
    return new Promise((resolve) => {
      const admit = (): void => (forget(), resolve(undefined));
      const forget = cancellation.onCancel((failed) => (this.#waiting.delete(admit), resolve(failed)));
      this.#waiting.add(admit);
    });
  }

  readonly leave = (): void => {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  };
}
