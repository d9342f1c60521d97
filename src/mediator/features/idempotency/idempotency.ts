import { takesStream } from "../../declare/operation.ts";
import type { OptionNames } from "../../declare/options.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { type Duration, toMilliseconds } from "../../time/duration.ts";
import { digest } from "../../values/digest.ts";
import { fail, FailureError } from "../../values/result.ts";
import { type Attach, checkDurations, type Feature, type Services } from "../feature.ts";
import { apart } from "../headers/headers.ts";
import { besideOf, replayBeside } from "./beside.ts";
import { messageCopy } from "./message-copies.ts";
import { routeCopy } from "./route-copies.ts";
import { type Claim, type Copy, type IdempotencyStore, KEY_BUSY } from "./store.ts";

export interface IdempotencyOptions {
  /** Refuses a call that brings no key. */
  readonly required?: boolean;
  /** How long a key is remembered. Default: 24 hours. */
  readonly ttl?: Duration;
}

declare module "../../declare/operation.ts" {
  interface CommandOptions<M, NeedsUser, V, Loaded, Done> {
    /** Every command honours an `Idempotency-Key`. Say `false` where the response holds a secret, since it is stored. */
    readonly idempotency?: false | IdempotencyOptions;
  }
  interface Spec {
    readonly idempotency?: false | IdempotencyOptions;
  }
}

declare module "../feature.ts" {
  interface Services {
    readonly idempotency?: IdempotencyStore;
  }
}

/** The copy of a request that has got to run its command. */
interface First {
  readonly claim: Claim;
  readonly copy: Copy;
  readonly key: string;
}

const fields: OptionNames<IdempotencyOptions> = { required: true, ttl: true };
const MAX_KEY_LENGTH = 255;
const KEY_MISSING = fail("INVALID_ARGUMENT", "IDEMPOTENCY_KEY_MISSING", "This command needs an Idempotency-Key header");
const KEY_INVALID = fail(
  "INVALID_ARGUMENT",
  "IDEMPOTENCY_KEY_INVALID",
  `An idempotency key has 1 to ${MAX_KEY_LENGTH} characters`,
);
const KEY_REUSED = fail(
  "INVALID_ARGUMENT",
  "IDEMPOTENCY_KEY_REUSED",
  "This idempotency key was used with another request. Send a new key with a new request.",
);

export const idempotency: Feature = {
  name: "idempotency",
  options: { idempotency: { kinds: ["command"], fields, needsOneRequest: true } },
  check: ({ spec }) => spec.idempotency ? checkDurations(spec.idempotency.ttl) : [],
  create: oncePerKey,
};

/** A key that is too long stays so, without filling the headers of a call to another process. */
export function clipKey(key: string): string {
  const start = key.slice(0, MAX_KEY_LENGTH + 1);
  return start.includes("\n") ? key : start;
}

/** Runs a command once for each key, and answers every copy with the first response. Failures are not remembered. */
function oncePerKey({ idempotency: store }: Services): Attach {
  return ({ info: { kind, method, module, route }, key: operation, spec }, next) => {
    if (!store || kind !== "command" || spec.idempotency === false || takesStream(method)) return next;
    const { required = false, ttl = "24h" } = spec.idempotency ?? {};
    const ttlMs = toMilliseconds(ttl);
    // A module's routes share their keys, so that one which comes with another method or path is refused.
    const [scope, copyOf] = route ? [`${module} routes`, routeCopy] : [operation, messageCopy];

    const once = async (key: string, request: unknown, invocation: Invocation): ReturnType<typeof next> => {
      if (key.length === 0 || key.split("\n")[0].length > MAX_KEY_LENGTH) return KEY_INVALID;
      const [id, copy] = await Promise.all([
        digest(invocation.tenant, invocation.caller?.id, scope, key),
        copyOf(key, request, invocation),
      ]);
      for (let pause = 5;; pause = Math.min(pause * 2, 250)) {
        const claim = await store.claim(invocation, { id, ttlMs, ...copy.fingerprints });
        if ("complete" in claim) return await run({ claim, copy, key }, request, invocation);
        const same = await copy.compare(claim);
        if (!same || !await replayBeside(key, invocation, claim.answer?.beside)) return KEY_REUSED;
        if (same !== true) return same;
        if (claim.busy) throw new FailureError(KEY_BUSY);
        await new Promise((resolve) => setTimeout(resolve, pause));
        invocation.cancellation.throwIfCancelled();
      }
    };

    const run = ({ claim, copy, key }: First, request: unknown, outer: Invocation): ReturnType<typeof next> =>
      apart(outer, async (invocation, reply) => {
        let completed = false;
        const beforeCommit = async (response: unknown, inner: Invocation): Promise<void> => {
          const answer = await copy.toAnswer(response);
          await claim.complete({ ...answer, beside: await besideOf(key, inner, reply) }, inner);
          completed = true;
        };
        try {
          return await next(request, invocation.derive({ beforeCommit, beforeFailedCommit: claim.abandon }));
        } finally {
          await claim.release(completed && invocation.dispatch.committing);
        }
      });

    return (request, invocation) => {
      const key = invocation.dispatch.origin.idempotencyKey;
      if (key !== undefined) return once(key, request, invocation);
      return required ? Promise.resolve(KEY_MISSING) : next(request, invocation);
    };
  };
}
