import { fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import type { Attach } from "../behavior.ts";
import { digest } from "../digest.ts";
import { toMilliseconds } from "../duration.ts";
import type { Invocation } from "../invocation.ts";
import { methodName, takesStream } from "../operation.ts";
import { fail, ok } from "../result.ts";

/** The right to run the command behind a key. */
export interface Claim {
  /** Stores the response in the command's transaction. Throws if the claim has passed to someone else. */
  complete(response: Uint8Array, invocation: Invocation): Promise<void>;
  /** Ends the claim. Without a stored response, the key is free again. Never rejects. */
  release(completed: boolean): Promise<void>;
}

/** A key that someone else holds. It has no response while their command runs. */
export interface Taken {
  readonly fingerprint: string;
  readonly response: Uint8Array | undefined;
}

export interface IdempotencyStore {
  claim(invocation: Invocation, record: { id: string; fingerprint: string; ttlMs: number }): Promise<Claim | Taken>;
}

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
  return ({ info: { kind, method }, key: operation, spec }, next) => {
    if (!store || !method || kind !== "command" || spec.idempotency === false || takesStream(method)) return next;
    const { required = false, ttl = "24h" } = spec.idempotency ?? {};
    const ttlMs = toMilliseconds(ttl);

    const once = async (key: string, request: unknown, invocation: Invocation): ReturnType<typeof next> => {
      if (key.length === 0 || key.split("\n")[0].length > MAX_KEY_LENGTH) return KEY_INVALID;
      const [id, fingerprint] = await Promise.all([
        digest(invocation.tenant, invocation.caller?.id, operation, key),
        // The key is stored only as a hash, so mixing it in keeps the request from being guessed from its fingerprint.
        digest(key, methodName(method), request),
      ]);
      for (let pause = 5;; pause = Math.min(pause * 2, 250)) {
        const claim = await store.claim(invocation, { id, fingerprint, ttlMs });
        if ("complete" in claim) return await run(claim, request, invocation);
        if (claim.fingerprint !== fingerprint) return KEY_REUSED;
        if (claim.response) return ok(fromBinary(method.output, claim.response));
        await new Promise((resolve) => setTimeout(resolve, pause));
        invocation.cancellation.throwIfCancelled();
      }
    };

    const run = async (claim: Claim, request: unknown, invocation: Invocation): ReturnType<typeof next> => {
      const beforeCommit = (response: unknown, inner: Invocation): Promise<void> =>
        claim.complete(toBinary(method.output, response as Message), inner);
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
