import type { DescMethod } from "@bufbuild/protobuf";
import type { ListItem } from "../features/paging/cursors.ts";
import { FEATURES } from "../features/pipeline.ts";
import type { ResponseOf } from "../values/messages.ts";
import type { Advice, Noting } from "./advice.ts";
import {
  type CommandOptions,
  methodName,
  type Operation,
  operation,
  type QueryOptions,
  requireMethod,
  type StreamOptions,
} from "./operation.ts";
import { refuseUnknown } from "./options.ts";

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

export function refuseUnknownOptions(kind: Operation["kind"], subject: string, options: object): void {
  const own = FEATURES.flatMap((feature) => Object.entries(feature.options ?? {}))
    .filter(([, { kinds }]) => kinds?.includes(kind) ?? true);
  const known = Object.fromEntries(own.map(([name]) => [name, true] as const));
  refuseUnknown(`The ${kind} ${subject}`, options, { ...known, graphql: true, http: true, mcp: true });
  refuseUnknownFields(subject, options);
}

/** Refuses an unknown name inside an option, such as `rateLimit`. */
export function refuseUnknownFields(subject: string, options: object): void {
  for (const [name, { fields }] of FEATURES.flatMap((feature) => Object.entries(feature.options ?? {}))) {
    const given = [(options as Record<string, unknown>)[name]].flat();
    for (const each of fields ? given : []) refuseUnknown(`The ${name} of ${subject}`, each, fields!);
  }
}
