import type { DescMethod, Message } from "@bufbuild/protobuf";
import type { Access } from "../features/access/rules.ts";
import type { Advice, Noting } from "./advice.ts";
import type { CommandContext, Context } from "./context.ts";
import type {
  CacheOptions,
  Concurrency,
  ContextFor,
  Declarations,
  Exposure,
  IdempotencyOptions,
  RateLimit,
  Resource,
  Validated,
} from "./declarations.ts";
import type { Duration } from "../time/duration.ts";
import type { Init, ResponseOf } from "../values/messages.ts";
import { refuseUnknownOptions } from "./operation-options.ts";
import type { Page, PagingOptions } from "../features/paging/cursors.ts";
import type { Awaitable, Failed, Result, Violation } from "../values/result.ts";
import type { Validator } from "../features/validation/validator.ts";

/** An operation's declarations as the pipeline reads them, with their types erased. */
export interface Spec {
  readonly access: Access;
  readonly input?: Validator;
  validate?(request: unknown, context: Context): Awaitable<readonly Violation[] | Failed | undefined | void>;
  readonly resource?: Resource<unknown>;
  readonly rateLimit?: RateLimit<unknown> | readonly RateLimit<unknown>[];
  readonly concurrency?: number | Concurrency;
  readonly timeout?: Duration;
  readonly logPayloads?: boolean;
  readonly cache?: CacheOptions<unknown>;
  readonly paging?: PagingOptions;
  readonly idempotency?: false | IdempotencyOptions;
  onCancel?(request: unknown, done: readonly unknown[], context: Context): Awaitable<Result<unknown>>;
  handle(request: unknown, context: Context): unknown;
}

/** Translates between an older version of a method and the one that has the handler. */
export interface Adapter {
  readonly from: DescMethod;
  readonly to: DescMethod;
  request(request: unknown): unknown;
  response(response: unknown): unknown;
  readonly fields: Readonly<Record<string, string>>;
}

/** A use case bound to a Protobuf method. List it in a module's `handlers`. */
export interface Operation<M extends DescMethod = DescMethod> {
  readonly kind: "command" | "query" | "stream";
  readonly method: M;
  readonly spec: Spec;
  readonly exposure: Exposure<DescMethod>;
  /** From `method` to the method that `spec` was written for. */
  readonly adapters: readonly Adapter[];
  /** Default: the version of the method's package. */
  readonly version?: number;
}

type Answer<M extends DescMethod> = Result<Init<ResponseOf<M>>>;

type Input<M extends DescMethod, V> = M["methodKind"] extends "client_streaming" | "bidi_streaming"
  ? AsyncIterable<Validated<M, V>>
  : Validated<M, V>;

type ListItem<T> = { [K in keyof T]-?: T[K] extends (infer Item extends Message)[] ? Item : never }[
  Exclude<keyof T, keyof Message>
];

type Having<Name extends string, T> = [T] extends [never] ? unknown : { readonly [K in Name]: T };

/** Runs `work` so that it is kept whole or not at all if the command is cancelled, and hands its value to `onCancel`. */
type StepRunner<Done> = (work: (context: CommandContext) => Awaitable<Done>) => Promise<Done>;

export interface CommandOptions<M extends DescMethod, NeedsUser extends boolean, V, Loaded, Done>
  extends Declarations<M, NeedsUser, V, Loaded> {
  /** Every command honours an `Idempotency-Key`. Say `false` where the response holds a secret, since it is stored. */
  readonly idempotency?: false | IdempotencyOptions;
  /** Turns cancellation into a partial result. `done` holds the values of the steps that finished, which are kept. */
  onCancel?(
    request: Input<M, V>,
    done: readonly Done[],
    context: ContextFor<CommandContext, NeedsUser>,
  ): Awaitable<Answer<M>>;
  handle(
    request: Input<M, V>,
    context:
      & ContextFor<CommandContext, NeedsUser>
      & Having<"resource", Loaded>
      & Having<"step", [Done] extends [never] ? never : StepRunner<Done>>,
  ): Awaitable<Answer<M>>;
}

export interface QueryOptions<
  M extends DescMethod,
  NeedsUser extends boolean,
  V,
  Loaded,
  Key extends keyof ListItem<ResponseOf<M>>,
> extends Declarations<M, NeedsUser, V, Loaded> {
  readonly cache?: CacheOptions<Validated<M, V>>;
  /** Keyset paging for a method with `page_size`, `page_token` and `next_page_token`. The handler gets `page`. */
  readonly paging?: PagingOptions<Key>;
  handle(
    request: Input<M, V>,
    context:
      & ContextFor<Context, NeedsUser>
      & Having<"resource", Loaded>
      & Having<"page", [Key] extends [never] ? never : Page<Pick<ListItem<ResponseOf<M>>, Key>>>,
  ): Awaitable<Answer<M>>;
}

export interface StreamOptions<M extends DescMethod, NeedsUser extends boolean, V, Loaded>
  extends Declarations<M, NeedsUser, V, Loaded> {
  /** Yields `ok(response)` for each item. A yielded failure ends the stream. */
  handle(
    request: Input<M, V>,
    context: ContextFor<Context, NeedsUser> & Having<"resource", Loaded>,
  ): AsyncIterable<Answer<M>>;
}

type Answering = DescMethod & { methodKind: "unary" | "client_streaming" };
type Streaming = DescMethod & { methodKind: "server_streaming" | "bidi_streaming" };

/** A use case that changes something. It is one transaction. */
export function command<
  M extends Answering,
  NeedsUser extends boolean,
  V = undefined,
  Loaded = never,
  Done = never,
  Given extends PropertyKey = "access",
  Handler = never,
>(
  this: Advice<Given, Handler>,
  method: M,
  options: CommandOptions<M, NeedsUser, V, Loaded, Done> & Noting<Given, Handler>,
): Operation<M> {
  return declared("command", method, options);
}

/** A use case that only reads. */
export function query<
  M extends Answering,
  NeedsUser extends boolean,
  V = undefined,
  Loaded = never,
  Key extends keyof ListItem<ResponseOf<M>> = never,
  Given extends PropertyKey = "access",
  Handler = never,
>(
  this: Advice<Given, Handler>,
  method: M,
  options: QueryOptions<M, NeedsUser, V, Loaded, Key> & Noting<Given, Handler>,
): Operation<M> {
  return declared("query", method, options);
}

/** A use case that only reads, and answers with a stream. In GraphQL it is a subscription. */
export function stream<
  M extends Streaming,
  NeedsUser extends boolean,
  V = undefined,
  Loaded = never,
  Given extends PropertyKey = "access",
  Handler = never,
>(
  this: Advice<Given, Handler>,
  method: M,
  options: StreamOptions<M, NeedsUser, V, Loaded> & Noting<Given, Handler>,
): Operation<M> {
  return declared("stream", method, options);
}

function declared<M extends DescMethod>(kind: Operation["kind"], method: M, options: object): Operation<M> {
  requireMethod(kind, method);
  refuseUnknownOptions(kind, methodName(method), options);
  return operation(kind, method, options);
}

/** A method is `undefined` where the generated code is older than the contract. */
export function requireMethod(taker: string, method: DescMethod | undefined): void {
  if (method?.kind === "rpc") return;
  throw new TypeError(
    `${taker}() needs a method of a contract, such as NotesService.method.getNote. If that is new, run "tenon gen".`,
  );
}

export function operation<M extends DescMethod>(kind: Operation["kind"], method: M, options: object): Operation<M> {
  // The signatures above have checked the options against the method. From here on, requests are `unknown`.
  return { kind, method, spec: options as Spec, exposure: options, adapters: [] };
}

export function takesStream(method: DescMethod | undefined): boolean {
  return method?.methodKind === "client_streaming" || method?.methodKind === "bidi_streaming";
}

export function answersWithStream(method: DescMethod | undefined): boolean {
  return method?.methodKind === "server_streaming" || method?.methodKind === "bidi_streaming";
}

/** Such as `shop.catalog.v1.CatalogService/GetProduct`. */
export function methodName(method: DescMethod): string {
  return `${method.parent.typeName}/${method.name}`;
}
