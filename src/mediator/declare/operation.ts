import type { DescMethod } from "@bufbuild/protobuf";
import type { Access } from "../features/access/rules.ts";
import type { ListItem, Page } from "../features/paging/cursors.ts";
import type { Validated } from "../features/validation/request-types.ts";
import type { Init, ResponseOf } from "../values/messages.ts";
import type { Awaitable, Result } from "../values/result.ts";
import type { CommandContext, Context, SignedIn } from "./context.ts";

/** An operation's declarations as the pipeline reads them, with their types erased. Each feature adds its own. */
export interface Spec {
  readonly access: Access;
  /** Whether the handler only passes the call on to an existing service. */
  readonly upstream?: boolean;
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
  /** What the older version declares itself, and does not inherit. */
  readonly exposure: Exposure<DescMethod>;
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

export type Having<Name extends string, T> = [T] extends [never] ? unknown : { readonly [K in Name]: T };

/** Runs `work` so that it is kept whole or not at all if the command is cancelled, and hands its value to `onCancel`. */
type StepRunner<Done> = (work: (context: CommandContext) => Awaitable<Done>) => Promise<Done>;

export type ContextFor<Base, NeedsUser extends boolean> = NeedsUser extends true ? Base & SignedIn : Base;

/** How an operation appears on a transport. The gateway adds `graphql`. */
// deno-lint-ignore no-empty-interface
export interface Exposure<M extends DescMethod> {}

/** What every kind of operation can declare. Each feature adds its options, here or to one kind below. */
export interface Declarations<M extends DescMethod, NeedsUser extends boolean, V, Loaded> extends Exposure<M> {
  readonly access: Access<NeedsUser>;
}

export interface CommandOptions<M extends DescMethod, NeedsUser extends boolean, V, Loaded, Done>
  extends Declarations<M, NeedsUser, V, Loaded> {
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
