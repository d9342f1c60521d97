import type { Context } from "../../declare/context.ts";
import type { OptionNames } from "../../declare/options.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { type Duration, toMilliseconds } from "../../time/duration.ts";
import { digest } from "../../values/digest.ts";
import type { RequestOf } from "../../values/messages.ts";
import { fail, type Failed } from "../../values/result.ts";
import { type Attach, checkDurations, type Feature, type Services, type Step } from "../feature.ts";

export interface RateLimit<Request = unknown> {
  readonly limit: number;
  readonly per: Duration;
  /**
   * What is counted together. `"caller"` falls back to the address for anonymous callers. A function sees the request
   * before validation, so it should normalize what it reads.
   */
  readonly by: "caller" | "address" | ((request: Request, context: Context) => string);
  /** With `"failures"`, a call that succeeds does not count. Default: `"calls"`. */
  readonly count?: "calls" | "failures";
}

declare module "../../declare/operation.ts" {
  interface Declarations<M, NeedsUser, V, Loaded> {
    readonly rateLimit?: RateLimit<RequestOf<M>> | readonly RateLimit<RequestOf<M>>[];
  }
  interface Spec {
    readonly rateLimit?: RateLimit<unknown> | readonly RateLimit<unknown>[];
  }
}

const fields: OptionNames<RateLimit> = { limit: true, per: true, by: true, count: true };

export const rateLimit: Feature = {
  name: "rateLimit",
  options: { rateLimit: { fields } },
  *check({ spec }) {
    for (const { limit, per, by, count = "calls" } of [spec.rateLimit ?? []].flat()) {
      if (per === undefined) yield 'has a rate limit with no window. Give one, such as per: "1m".';
      if (by !== "caller" && by !== "address" && typeof by !== "function") {
        yield `has a rate limit by ${JSON.stringify(by)}. Use "caller", "address" or a function.`;
      }
      if (count !== "calls" && count !== "failures") {
        yield `has a rate limit that counts ${JSON.stringify(count)}. Use "calls" or "failures".`;
      }
      if (!Number.isInteger(limit) || limit < 1) yield `has the rate limit ${limit}. Give a whole number above zero.`;
      yield* checkDurations(per);
    }
  },
  create: counting,
};

/** Counts calls in fixed windows. All versions of an operation share their counters. */
function counting({ store }: Services): Attach {
  return ({ key, spec }, last) =>
    [spec.rateLimit ?? []].flat().reduceRight((next: Step, rule, index, rules): Step => {
      const windowMs = toMilliseconds(rule.per);
      const kind = kindOf(rule);
      const name = `${kind}:${rules.slice(0, index).filter((other) => kindOf(other) === kind).length}`;
      const counterOf = async (request: unknown, invocation: Invocation): Promise<string> =>
        `rate:${key}:${name}:${await digest(invocation.tenant, subjectOf(rule, request, invocation))}`;
      const take = async (counter: string): Promise<Failed | undefined> => {
        const { allowed, resetsInMs } = await store.take(counter, rule.limit, windowMs);
        return allowed ? undefined : tooMany(resetsInMs);
      };
      if (rule.count !== "failures") {
        return async (request, invocation) =>
          await take(await counterOf(request, invocation)) ?? next(request, invocation);
      }

      // An attempt is counted before it runs and taken back if it succeeds, so parallel guesses cannot overrun the limit.
      const attempt = async (counter: string, request: unknown, invocation: Invocation): ReturnType<Step> => {
        const refused = invocation.cancellation.check() ?? await take(counter);
        if (refused) return refused;
        let counts = false;
        try {
          const result = await next(request, invocation).catch((error) => invocation.expectedFailure(error));
          counts = !result.ok && result.failure.code !== "UNAVAILABLE";
          return result;
        } finally {
          if (!counts) await store.refund(counter);
        }
      };
      // Attempts beyond the limit wait their turn, so parallel calls that all succeed are not refused.
      const turns = new Turns(rule.limit);
      return async (request, invocation) => {
        const counter = await counterOf(request, invocation);
        const leave = await turns.enter(counter);
        // A cancelled attempt gives up its turn at once, since what it waits for may never answer.
        const forget = invocation.cancellation.onCancel(leave);
        try {
          return await attempt(counter, request, invocation);
        } finally {
          forget();
          leave();
        }
      };
    }, last);
}

/** What a rule counts. Releases that share a store agree on it, whatever the order and the limits of their rules. */
function kindOf({ by, per, count = "calls" }: RateLimit<unknown>): string {
  return `${count}:${typeof by === "function" ? "function" : by}:${toMilliseconds(per)}`;
}

function subjectOf({ by }: RateLimit<unknown>, request: unknown, invocation: Invocation): unknown {
  if (typeof by === "function") return by(request, invocation.context);
  return by === "caller" && invocation.caller ? ["caller", invocation.caller.id] : ["address", invocation.address];
}

function tooMany(retryAfterMs: number): Failed {
  const message = `Too many requests. Try again in ${Math.ceil(retryAfterMs / 1000)} s.`;
  return fail("RESOURCE_EXHAUSTED", "RATE_LIMITED", message, { retryAfterMs });
}

/** Lets a fixed number of tasks run at once for each key. */
class Turns {
  readonly #keys = new Map<string, { running: number; waiting: (() => void)[] }>();

  constructor(readonly width: number) {}

  /** Waits for a turn, and gives the function that ends it. Only its first call counts. */
  async enter(key: string): Promise<() => void> {
    const state = this.#keys.get(key) ?? { running: 0, waiting: [] };
    this.#keys.set(key, state);
    if (state.running < this.width) state.running++;
    else await new Promise<void>((resolve) => state.waiting.push(resolve));
    let left = false;
    return () => {
      if (left) return;
      left = true;
      const waiter = state.waiting.shift();
      if (waiter) waiter();
      else if (--state.running === 0) this.#keys.delete(key);
    };
  }
}
