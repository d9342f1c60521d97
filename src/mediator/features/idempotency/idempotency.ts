import { fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import type { Attach } from "../../declare/behavior.ts";
import { digest } from "../../values/digest.ts";
import { toMilliseconds } from "../../time/duration.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { buildMessage } from "../../values/messages.ts";
import { takesStream } from "../../declare/operation.ts";
import { type Fingerprints, fingerprintsOf } from "./fingerprints.ts";
import { fail, FailureError, ok } from "../../values/result.ts";
import { downgrade } from "../adaptation/adaptation.ts";

export interface Answer {
  readonly response: Uint8Array;
  /** The response as adapters gave it to the client, for a release that has another handler behind that method. */
  readonly adapted?: Uint8Array;
}

/** The right to run the command behind a key. */
export interface Claim {
  /** Stores the response in the command's transaction. Throws if the claim has passed to someone else. */
  complete(answer: Answer, invocation: Invocation): Promise<void>;
  /** Ends the claim. Without a stored response, the key is free again. Never rejects. */
  release(completed: boolean): Promise<void>;
}

/** A key that someone else holds. It has no answer while their command runs. */
export interface Taken extends Fingerprints {
  readonly answer: Answer | undefined;
  /** Set where waiting for that command would hold it up. */
  readonly busy?: boolean;
}

export interface KeyRecord extends Fingerprints {
  readonly id: string;
  readonly ttlMs: number;
}

export interface IdempotencyStore {
  claim(invocation: Invocation, record: KeyRecord): Promise<Claim | Taken>;
}

export const KEY_BUSY = fail("ABORTED", "IDEMPOTENCY_KEY_BUSY", "Another copy of this command is running. Try again.");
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

/** Runs a command once for each key, and answers every copy with the first response. Failures are not remembered. */
export function idempotency(store: IdempotencyStore | undefined): Attach {
  return ({ info: { kind, method }, method: called, adapters, key: operation, spec }, next) => {
    if (!store || !method || kind !== "command" || spec.idempotency === false || takesStream(method)) return next;
    const { required = false, ttl = "24h" } = spec.idempotency ?? {};
    const ttlMs = toMilliseconds(ttl);

    const once = async (key: string, request: unknown, invocation: Invocation): ReturnType<typeof next> => {
      if (key.length === 0 || key.split("\n")[0].length > MAX_KEY_LENGTH) return KEY_INVALID;
      const [id, { compare, ...fingerprints }] = await Promise.all([
        digest(invocation.tenant, invocation.caller?.id, operation, key),
        fingerprintsOf(key, request, invocation),
      ]);
      for (let pause = 5;; pause = Math.min(pause * 2, 250)) {
        const claim = await store.claim(invocation, { id, ttlMs, ...fingerprints });
        if ("complete" in claim) return await run(claim, request, invocation);
        const [likeness, { answer }] = [await compare(claim), claim];
        if (!likeness) return KEY_REUSED;
        if (answer && likeness === "handler") return ok(fromBinary(method.output, answer.response));
        if (answer) {
          invocation.dispatch.adapted = true;
          return ok(fromBinary(called!.output, answer.adapted ?? answer.response));
        }
        if (claim.busy) throw new FailureError(KEY_BUSY);
        await new Promise((resolve) => setTimeout(resolve, pause));
        invocation.cancellation.throwIfCancelled();
      }
    };

    const adapt = (response: unknown): Uint8Array | undefined => {
      if (adapters.length === 0) return undefined;
      try {
        // On a copy, since the adapters get the response again on its way out.
        return toBinary(
          called!.output,
          adapters.reduceRight(downgrade, buildMessage(method.output, response) as unknown) as Message,
        );
      } catch {
        // The caller hears of it then. It is no reason to undo the command.
        return new Uint8Array();
      }
    };

    const run = async (claim: Claim, request: unknown, invocation: Invocation): ReturnType<typeof next> => {
      const beforeCommit = (response: unknown, inner: Invocation): Promise<void> =>
        claim.complete({ response: toBinary(method.output, response as Message), adapted: adapt(response) }, inner);
      try {
        return await next(request, invocation.derive({ beforeCommit }));
      } finally {
        await claim.release(invocation.dispatch.committing);
      }
    };

    return (request, invocation) => {
      const key = invocation.dispatch.origin.idempotencyKey;
      if (key !== undefined) return once(key, request, invocation);
      return required ? Promise.resolve(KEY_MISSING) : next(request, invocation);
    };
  };
}
