import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { type OptionNames, refuseUnknown } from "../../../mediator/declare/options.ts";
import type { Awaitable } from "../../../mediator/values/result.ts";
import type { FieldOf } from "../schema/joins/options.ts";
import { isForeign } from "./foreign-entity.ts";

export interface FederationOptions {
  /** Goes into the subgraph's SDL: the definitions of your own directives, and `extend schema` with their `@link`. */
  readonly sdl?: string;
  /** Publishes `Query.node`. Only one subgraph of a graph can, and it finds only its own entities. */
  readonly node?: boolean;
  /** Whether a request may ask for the timings of its fields, as Apollo's router does. Default: true. */
  readonly tracing?: boolean;
}

const FEDERATION_OPTIONS: OptionNames<FederationOptions> = { sdl: true, node: true, tracing: true };

/** What an application's `graphql` says of federation, if that is on. */
export function federationOf(
  { federation }: { readonly federation?: boolean | FederationOptions } = {},
): Required<FederationOptions> | undefined {
  if (federation === undefined || federation === false) return undefined;
  if (federation !== true && (typeof federation !== "object" || federation === null || Array.isArray(federation))) {
    throw new TypeError(
      `The application's graphql.federation is ${JSON.stringify(federation)}. Give true, or an object of options.`,
    );
  }
  refuseUnknown("The application's graphql.federation", federation, FEDERATION_OPTIONS);
  const { sdl = "", node = false, tracing = true } = federation === true ? {} : federation;
  return { sdl, node, tracing };
}

export interface ReferenceOptions<Key extends string = string> {
  /** From `foreignEntity`. */
  readonly to: DescMessage;
  /** The field that holds the key. If it is a list, so is the new field. For a key of several fields, one for each. */
  readonly key: Key | Readonly<Record<string, Key>>;
  readonly description?: string;
}

export interface Reference extends ReferenceOptions {
  readonly on: DescMessage;
  readonly name: string;
}

const REFERENCE_OPTIONS: OptionNames<ReferenceOptions> = { to: true, key: true, description: true };

/** Adds a field that holds another subgraph's entity. The router fetches all of that but its key. */
export function reference<D extends DescMessage>(
  on: D,
  name: string,
  options: ReferenceOptions<FieldOf<MessageShape<D>>>,
): Reference {
  refuseUnknown(`The reference "${name}"`, options, REFERENCE_OPTIONS);
  if (!isForeign(options.to)) {
    throw new TypeError(
      `The reference "${name}" needs a foreignEntity() as its "to". For a message of this application, use join().`,
    );
  }
  return { ...options, on, name };
}

/** What a router knows of an entity: its type, one of its keys, and the fields that `@requires` asks for. */
export interface Representation {
  readonly __typename: string;
  readonly [field: string]: unknown;
}

/** For each representation, in order: its value, `null` if there is none, or an error. */
export type ResolveKey<T, Context> = (
  representations: readonly Representation[],
  context: Context,
) => Awaitable<readonly Awaitable<T | Error | null | undefined>[]>;
