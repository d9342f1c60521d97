import type { DescMethod, Message } from "@bufbuild/protobuf";
import type * as v from "valibot";
import type { Access } from "../features/access/rules.ts";
import type { Context, SignedIn } from "./context.ts";
import type { Duration } from "../time/duration.ts";
import type { Fields, RequestOf } from "../values/messages.ts";
import type { Awaitable, Failed, Violation } from "../values/result.ts";
import type { Validator } from "../features/validation/validator.ts";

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

export interface Concurrency {
  /** How many handlers run at once in one process. */
  readonly limit: number;
  /** How many more calls may wait for their turn. Beyond that they get `OVERLOADED`. Default: 100. */
  readonly queue?: number;
}

export interface CacheOptions<Request = never> {
  readonly ttl: Duration;
  /** Makes each hit renew `ttl`, until the answer is this old. */
  readonly slideUpTo?: Duration;
  /** One answer for all callers of a tenant. Default: one for each caller. */
  readonly shared?: boolean;
  /** A command of this module drops the answer by calling `invalidate` with one of these. */
  readonly tags?: readonly string[] | ((request: Request, context: Context) => readonly string[]);
}

export interface IdempotencyOptions {
  /** Refuses a call that brings no key. */
  readonly required?: boolean;
  /** How long a key is remembered. Default: 24 hours. */
  readonly ttl?: Duration;
}

/** How to load the thing that a request is about, and who may touch it. */
export interface Resource<Request = never, Loaded = unknown> {
  /** Such as `"order"`, which gives the reason `ORDER_NOT_FOUND`. */
  readonly name: string;
  /** A failure that it returns, such as that of a `call`, is the answer. */
  load(request: Request, context: Context): Awaitable<Loaded | Failed | null | undefined>;
  /** Default: whoever passes the operation's `access`. */
  allow?(resource: NoInfer<Loaded>, context: Context): Awaitable<boolean | Failed>;
  /** Answers `NOT_FOUND` in place of `PERMISSION_DENIED`, so that a refusal does not prove that it exists. */
  readonly hide?: boolean;
}

/** Declares a resource policy that several operations can share. */
export function resource<Request, Loaded>(options: Resource<Request, Loaded>): Resource<Request, Loaded> {
  return options;
}

type Primitive = string | number | bigint | boolean;
type Widened<T> = T extends string ? string
  : T extends number ? number
  : T extends bigint ? bigint
  : T extends boolean ? boolean
  : T;

/** A sentence for each field that a validator expects and the request does not have, or has with another type. */
type Mismatch<Expected, Actual, Path extends string> = unknown extends Expected ? never
  : Expected extends undefined | null ? never
  : Expected extends Date ? `input: the field ${Path} is no Date in the request, where a time is a Timestamp`
  : Expected extends Primitive | Uint8Array
    ? Widened<Expected> extends Widened<Actual> ? never : `input: the field ${Path} has another type in the request`
  : Expected extends readonly (infer Item)[]
    ? [ItemOf<Actual>] extends [never] ? `input: the field ${Path} is not a list in the request`
    : Mismatch<Item, ItemOf<Actual>, Path>
  : [ObjectsIn<Actual>] extends [never] ? `input: the field ${Path} has another type in the request`
  : {
    [K in NamedKeys<Expected>]: [FieldOf<ObjectsIn<Actual>, K>] extends [never]
      ? `input: the request has no field ${Dotted<Path, K>}`
      : Mismatch<Expected[K & keyof Expected], FieldOf<ObjectsIn<Actual>, K>, Dotted<Path, K>>;
  }[NamedKeys<Expected>];

// These look into each member of a union, which is what a oneof or a JSON value is.
type ItemOf<T> = T extends readonly (infer Item)[] ? Item : never;
type ObjectsIn<T> = Exclude<T, Primitive | Uint8Array | readonly unknown[] | undefined | null>;
type FieldOf<T, Key> = T extends unknown ? Key extends keyof T ? T[Key] : never : never;

/** Without the index signature of a record or a loose object. */
type NamedKeys<T> = keyof { [K in keyof T as string extends K ? never : K]: unknown } & string;

type Dotted<Path extends string, Key extends string> = Path extends "" ? Key : `${Path}.${Key}`;

type Fitting<V, Request> = V extends Validator
  ? [Mismatch<v.InferInput<V>, Request, "">] extends [never] ? V : Mismatch<v.InferInput<V>, Request, "">
  : V;

/** The request as a handler sees it: the validator's output, and the other fields as they came. */
export type Validated<M extends DescMethod, V> = V extends Validator
  ? Overlay<Omit<RequestOf<M>, keyof Message>, v.InferOutput<V>>
  : Fields<RequestOf<M>>;

type Overlay<Base, Top> = Top extends unknown ? Fields<Omit<Base, keyof Top> & Top> : never;

export type ContextFor<Base, NeedsUser extends boolean> = NeedsUser extends true ? Base & SignedIn : Base;

/** How an operation appears on a transport. The gateway adds `graphql`. */
// deno-lint-ignore no-empty-interface
export interface Exposure<M extends DescMethod> {}

/** What every kind of operation can declare. */
export interface Declarations<M extends DescMethod, NeedsUser extends boolean, V, Loaded> extends Exposure<M> {
  readonly access: Access<NeedsUser>;
  /** A Valibot schema over the request's fields. */
  readonly input?: Fitting<V, RequestOf<M>>;
  /** Rules that need a look-up. They run only on a request that passed `input`. */
  validate?(
    request: Validated<M, V>,
    context: ContextFor<Context, NeedsUser>,
  ): Awaitable<readonly Violation[] | Failed | undefined | void>;
  readonly resource?: Resource<Validated<M, V>, Loaded>;
  readonly rateLimit?: RateLimit<RequestOf<M>> | readonly RateLimit<RequestOf<M>>[];
  /** For a handler that takes much memory or CPU. A number is the `limit`. */
  readonly concurrency?: number | Concurrency;
  /** Default: the `TENON_TIMEOUT` setting, and none for a stream. */
  readonly timeout?: Duration;
  /** Adds the request and the response, without secrets, to the operation's log line. */
  readonly logPayloads?: boolean;
}
