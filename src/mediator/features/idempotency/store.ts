import type { Invocation } from "../../dispatch/invocation.ts";
import { type Awaitable, fail, type Ok } from "../../values/result.ts";
import type { Sent } from "../headers/reply.ts";
import type { Fingerprints } from "./fingerprints.ts";

export interface Answer {
  readonly response: Uint8Array;
  /** The response as adapters gave it to the client, for a release that has another handler behind that method. */
  readonly adapted?: Uint8Array;
  /** Absent where the command has neither read nor set a header. */
  readonly beside?: Beside;
}

/** What an answer has depended on beside its request, and what was sent beside it. */
export interface Beside {
  readonly reads: readonly string[];
  /** A digest of the values of `reads`. */
  readonly values: string;
  /** It has no cookies. */
  readonly sent?: Sent;
}

/** The right to run the command behind a key. */
export interface Claim {
  /** Stores the response in the command's transaction. Throws if the claim has passed to someone else. */
  complete(answer: Answer, invocation: Invocation): Promise<void>;
  /** Frees the key in the transaction of a command that fails and still commits, if the claim is a part of that. */
  abandon?(invocation: Invocation): Promise<void>;
  /** Ends the claim. Without a stored response, the key is free again. Never rejects. */
  release(completed: boolean): Promise<void>;
}

/** A key that someone else holds. It has no answer while their command runs. */
export interface Taken extends Fingerprints {
  readonly answer: Answer | undefined;
  /** Set where waiting for that command would hold it up. */
  readonly busy?: boolean;
}

/** A request that has come with a key. */
export interface Copy {
  readonly fingerprints: Fingerprints;
  /** Whether the key was taken by the same request. If that has its answer, this gives it in place of `true`. */
  compare(taken: Taken): Promise<boolean | Ok<unknown>>;
  toAnswer(response: unknown): Awaitable<Answer>;
}

export interface KeyRecord extends Fingerprints {
  readonly id: string;
  readonly ttlMs: number;
}

export interface IdempotencyStore {
  claim(invocation: Invocation, record: KeyRecord): Promise<Claim | Taken>;
}

export const KEY_BUSY = fail("ABORTED", "IDEMPOTENCY_KEY_BUSY", "Another copy of this command is running. Try again.");
