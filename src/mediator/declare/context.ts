import type { DescMethod } from "@bufbuild/protobuf";
import type { Caller } from "../dispatch/caller.ts";
import type { Logger } from "../observe/log.ts";
import type { Duration } from "../time/duration.ts";
import type { Init, RequestOf, ResponseOf } from "../values/messages.ts";
import type { Result } from "../values/result.ts";

/** What behaviors and logs know of an operation. */
export interface OperationInfo {
  readonly module: string;
  /** The method's name, such as `PlaceOrder`, or the route's, such as `PUT /products/{id}/image`. */
  readonly name: string;
  readonly version: number;
  /** A task is work that no client asked for, such as a module's `setup`, a job or a detached notification. */
  readonly kind: "command" | "query" | "stream" | "consumer" | "task";
  readonly method?: DescMethod;
  /** For a route, whose request is its path's parameters and whose response is a web `Response`. */
  readonly route?: { readonly method: string; readonly path: string };
}

export interface CallOptions {
  readonly signal?: AbortSignal;
  /** Can only shorten the deadline. */
  readonly timeout?: Duration;
  readonly idempotencyKey?: string;
  /** What the callee sees as its `headers`. They do not change who is calling. */
  readonly headers?: Readonly<Record<string, string>> | Iterable<readonly [string, string]>;
}

export type CallRequest<M extends DescMethod> = M["methodKind"] extends "client_streaming" | "bidi_streaming"
  ? AsyncIterable<Init<RequestOf<M>>>
  : Init<RequestOf<M>>;

export type CallResult<M extends DescMethod> = M["methodKind"] extends "server_streaming" | "bidi_streaming"
  ? AsyncIterable<Result<ResponseOf<M>>>
  : Promise<Result<ResponseOf<M>>>;

/** What every handler, policy and behavior gets. Other layers add to it: storage adds `db`. */
export interface Context {
  readonly operation: OperationInfo;
  readonly requestId: string;
  readonly tenant: string;
  readonly caller: Caller | undefined;
  /** The client's network address, where there is one. */
  readonly address: string | undefined;
  /** Aborts when the deadline passes or the caller leaves. */
  readonly signal: AbortSignal;
  /** When the call runs out of time. A stream may have none. */
  readonly deadline: Date | undefined;
  /** Adds the request id and the operation to each record. */
  readonly log: Logger;
  /** Calls an operation of this module or of one in `dependsOn`, as the same caller and within the same deadline. */
  readonly call: <M extends DescMethod>(method: M, request: CallRequest<M>, options?: CallOptions) => CallResult<M>;
  /** Whether the caller holds a permission, through the token or through this module's `grants`. */
  readonly can: (permission: string) => boolean;
}

/** The context of code that may write. Features and other layers give it its members. */
export interface CommandContext extends Context {
}

export interface SignedIn {
  readonly caller: Caller;
}
