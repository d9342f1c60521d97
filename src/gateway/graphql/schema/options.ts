import type { DescMessage, DescMethod, MessageShape } from "@bufbuild/protobuf";
import type { Plugin } from "graphql-yoga";
import { type OptionNames, refuseUnknown } from "../../../mediator/declare/options.ts";
import type { Caller } from "../../../mediator/dispatch/caller.ts";
import type { Init, RequestOf, ResponseOf } from "../../../mediator/values/messages.ts";
import type { FederationOptions, Reference, ResolveKey } from "../federation/options.ts";
import type { Entity } from "./entities/options.ts";
import type { FieldOf, Join } from "./joins/options.ts";

export interface FieldOptions<M extends DescMethod> {
  /** Default: the method's name, with a small first letter. */
  readonly name?: string;
  /** Answers with this field of the response, in place of the whole. */
  readonly result?: FieldOf<ResponseOf<M>>;
  /** Makes a query a mutation field, for one like a login that clients should neither cache nor send in a URL. */
  readonly as?: "mutation";
  /** Keeps a paged list's own fields, in place of a Relay connection. */
  readonly connection?: false;
  /** The request's `bool` that asks for a list's total. It is set only where a client selects `totalCount`. */
  readonly count?: FieldOf<RequestOf<M>>;
  /** Lets a multipart request fill `bytes` fields with files. `maxBytes` is for all of them together. */
  readonly upload?: { readonly maxBytes: number };
}

/** Changes how a message appears. */
export interface TypeOptions<Field extends string = string> {
  readonly name?: string;
  readonly rename?: Readonly<Partial<Record<Field, string>>>;
  /** Fields that can be neither read nor set. `true` hides the type, and every field that holds it. */
  readonly hide?: readonly Field[] | true;
  /** Fields that every answer has, such as `createdAt`, so that they are non-null. One that is missing is an error. */
  readonly present?: readonly Field[];
}

export interface TypeOverride extends TypeOptions {
  readonly typeName: string;
}

/** The names of a message's fields, with the members of its oneofs in place of the oneofs. */
type MemberOf<T> = {
  [K in FieldOf<T>]: NonNullable<T[K]> extends { case: infer Case } ? Case & string : K;
}[FieldOf<T>];

const TYPE_OPTIONS: OptionNames<TypeOptions> = { name: true, rename: true, hide: true, present: true };

export function graphqlType<D extends DescMessage>(
  message: D,
  options: TypeOptions<MemberOf<MessageShape<D>>>,
): TypeOverride;
export function graphqlType(enumeration: { kind: "enum"; typeName: string }, options: { name: string }): TypeOverride;
export function graphqlType({ typeName }: { typeName: string }, options: TypeOptions): TypeOverride {
  refuseUnknown(`The GraphQL type of ${typeName}`, options, TYPE_OPTIONS);
  return { ...options, typeName };
}

/** What a hand-written resolver gets. */
export interface ResolverContext {
  readonly requestId: string;
  readonly tenant: string;
  readonly caller: Caller | undefined;
  /** Calls an operation as the client would. A failure is thrown, and becomes the field's error. */
  call<M extends DescMethod & { methodKind: "unary" }>(method: M, request: Init<RequestOf<M>>): Promise<ResponseOf<M>>;
}

type Types = PothosSchemaTypes.ExtendDefaultTypes<{ Context: ResolverContext }>;
export type Builder = PothosSchemaTypes.SchemaBuilder<Types>;
export type ObjectRef<T> = PothosSchemaTypes.ObjectRef<Types, T>;

export interface SchemaTools {
  /** The Pothos builder, with the generated types and root fields in place. */
  readonly builder: Builder;
  /** The API version being built. */
  readonly version: number;
  typeOf<D extends DescMessage>(message: D): ObjectRef<MessageShape<D>>;
  /**
   * Gives a type of a subgraph a `@key`, such as `"sku shop { id }"`. `resolve` gets all of a fetch's representations
   * that have it. Without one, a representation is the value itself.
   */
  addKey<T>(
    type: ObjectRef<T> | PothosSchemaTypes.InterfaceRef<Types, T>,
    fields: string,
    resolve?: ResolveKey<NoInfer<T>, ResolverContext>,
  ): void;
}

export interface GraphqlCustomization {
  readonly types?: readonly TypeOverride[];
  readonly joins?: readonly Join[];
  readonly entities?: readonly Entity[];
  /** Fields that hold other subgraphs' entities. */
  readonly references?: readonly Reference[];
  /** For a subgraph's SDL, by type, field or argument: `{ "Product.cost": "@inaccessible" }`. */
  readonly directives?: Readonly<Record<string, string>>;
  /** Adds what a contract cannot say. It runs once for each API version. */
  extend?(tools: SchemaTools): void;
}

export interface GraphqlOptions extends GraphqlCustomization {
  /** How contracts become a schema. 2 has exact types and plainer names. Default: 1. */
  readonly mapping?: 1 | 2;
  /** Makes the schema an Apollo Federation 2 subgraph. */
  readonly federation?: boolean | FederationOptions;
  readonly plugins?: readonly Plugin[];
}

declare module "../../../mediator/declare/operation.ts" {
  interface Exposure<M extends DescMethod> {
    /** Puts the operation into the GraphQL schema. */
    readonly graphql?: boolean | FieldOptions<M>;
  }
}

declare module "../../../mediator/declare/module.ts" {
  interface Module {
    readonly graphql?: GraphqlCustomization;
  }
}
