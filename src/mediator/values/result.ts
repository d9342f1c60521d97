import type { Any } from "@bufbuild/protobuf/wkt";
import { isAny } from "./details.ts";

/** The gRPC status codes that a failure can carry, in the order of their numbers (`CANCELLED` is 1). */
export const CODES = [
  "CANCELLED",
  "UNKNOWN",
  "INVALID_ARGUMENT",
  "DEADLINE_EXCEEDED",
  "NOT_FOUND",
  "ALREADY_EXISTS",
  "PERMISSION_DENIED",
  "RESOURCE_EXHAUSTED",
  "FAILED_PRECONDITION",
  "ABORTED",
  "OUT_OF_RANGE",
  "UNIMPLEMENTED",
  "INTERNAL",
  "UNAVAILABLE",
  "DATA_LOSS",
  "UNAUTHENTICATED",
] as const;

export type Code = typeof CODES[number];

/** One field of a request that breaks a rule. */
export interface Violation {
  /** Such as `lines[2].quantity`. Empty for the request as a whole. */
  readonly path: string;
  readonly code: string;
  readonly message: string;
}

/** An expected failure. It reaches the caller unchanged on every protocol. */
export interface Failure {
  readonly code: Code;
  /** A stable name that programs can switch on, such as `EMAIL_TAKEN`. */
  readonly reason: string;
  readonly message: string;
  readonly fields: readonly Violation[];
  readonly retryAfterMs?: number;
  /** Messages that tell a program more. Absent when there are none. */
  readonly details?: readonly Any[];
}

export interface Ok<T> {
  readonly ok: true;
  readonly value: T;
}

export interface Failed {
  readonly ok: false;
  readonly failure: Failure;
}

export type Result<T = void> = Ok<T> | Failed;

export type Awaitable<T> = T | PromiseLike<T>;

/** A success. Its type comes from where it is returned, so that a misspelt field is a compile error. */
export const ok: {
  // Not overloads of a function, whose errors add a misleading note about its implementation.
  (): Ok<void>;
  <T = unknown>(value: NoInfer<T>): Ok<T>;
} = <T>(value?: T): Ok<T> => ({ ok: true, value: value as T });

export function fail(
  code: Code,
  reason: string,
  message: string,
  details: { fields?: readonly Violation[]; retryAfterMs?: number; details?: readonly Any[] } = {},
): Failed {
  if (!CODES.includes(code) || typeof reason !== "string" || typeof message !== "string") {
    throw new TypeError(`fail() takes a code, a reason and a message. The codes are ${CODES.join(", ")}.`);
  }
  const { fields, retryAfterMs, details: messages } = details;
  let failure: Failure = { code, reason, message, fields: fields ?? [] };
  if (retryAfterMs !== undefined) failure = { ...failure, retryAfterMs };
  if (messages && !(Array.isArray(messages) && Array.from(messages).every(isAny))) {
    throw new TypeError("The details of fail() must be a list. Make each with detail(SomeSchema, { ... }).");
  }
  return { ok: false, failure: messages?.length ? { ...failure, details: [...messages] } : failure };
}

/** For what users' code returns, which is unchecked where types are. */
export function isResult(value: unknown): value is Result<unknown> {
  return typeof (value as Result | undefined)?.ok === "boolean";
}

/** It is false for a database row that merely has a column named `ok`. */
export function isFailed(value: unknown): value is Failed {
  return isResult(value) && !value.ok && typeof value.failure?.code === "string";
}

/** Over gRPC the violations travel in a header, which has a limit. */
export const MAX_VIOLATIONS = 200;

/** The failure of a request with bad fields. */
export function invalid(violations: readonly Violation[]): Failed {
  const fields = violations.slice(0, MAX_VIOLATIONS);
  const listed = fields.slice(0, 3).map(({ path, message }) => (path ? `${path}: ${message}` : message));
  if (violations.length > listed.length) listed.push(`and ${violations.length - listed.length} more`);
  return fail("INVALID_ARGUMENT", "VALIDATION_FAILED", `Invalid request. ${listed.join("; ")}`, { fields });
}

/** The same failure, naming its fields as another contract does. `names` maps the start of a path to its new name. */
export function renameFields(failed: Failed, names: Readonly<Record<string, string>>): Failed {
  const { failure } = failed;
  if (failure.fields.length === 0) return failed;
  const longestFirst = Object.keys(names).sort((a, b) => b.length - a.length);
  const fields = failure.fields.map((field) => {
    const general = field.path.replace(/\[\d+\]/g, "[]");
    const from = longestFirst.find((key) => general.startsWith(key) && /^($|[.[])/.test(general.slice(key.length)));
    if (from === undefined) return field;
    const indexes = field.path.match(/\[\d+\]/g) ?? [];
    return {
      ...field,
      path: (names[from] + general.slice(from.length)).replace(/\[\]/g, () => indexes.shift() ?? "[]"),
    };
  });
  return withFields(failed, fields);
}

/** The same failure with other violations. The message of a validation failure quotes them, so it changes too. */
export function withFields({ failure }: Failed, fields: readonly Violation[]): Failed {
  const changed = failure.reason === "VALIDATION_FAILED" ? invalid(fields).failure : { fields };
  return { ok: false, failure: { ...failure, ...changed } };
}

/** What a caller is told of an unexpected error. */
export function internalError(requestId: string): Failed {
  return fail("INTERNAL", "INTERNAL", `Internal error. Request id: ${requestId}`);
}

export const OUTCOME_UNKNOWN: Failed = fail(
  "UNKNOWN",
  "OUTCOME_UNKNOWN",
  "The commit did not answer in time and may have succeeded. Retry with the same idempotency key.",
);

/** Carries a failure through code that can only throw, such as a database driver or an abort signal. */
export class FailureError extends Error {
  override readonly name = "FailureError";

  constructor(readonly failed: Failed, options?: ErrorOptions) {
    super(failed.failure.message, options);
  }
}
