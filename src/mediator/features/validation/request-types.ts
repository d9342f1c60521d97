// The types that check a validator against its request, and that tell a handler what it gets.
import type { DescMethod, Message } from "@bufbuild/protobuf";
import type * as v from "valibot";
import type { Fields, RequestOf } from "../../values/messages.ts";
import type { Validator } from "./validator.ts";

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

export type Fitting<V, Request> = V extends Validator
  ? [Mismatch<v.InferInput<V>, Request, "">] extends [never] ? V : Mismatch<v.InferInput<V>, Request, "">
  : V;

/** The request as a handler sees it: the validator's output, and the other fields as they came. */
export type Validated<M extends DescMethod, V> = V extends Validator
  ? Overlay<Omit<RequestOf<M>, keyof Message>, v.InferOutput<V>>
  : Fields<RequestOf<M>>;

/** The same for a route's parameters. */
export type ValidatedFields<Sent, V> = V extends Validator ? Overlay<Sent, v.InferOutput<V>> : Sent;

type Overlay<Base, Top> = Top extends unknown ? Fields<Omit<Base, keyof Top> & Top> : never;
