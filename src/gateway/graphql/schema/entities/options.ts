import type { DescMessage, DescMethod, MessageShape } from "@bufbuild/protobuf";
import { type OptionNames, refuseUnknown } from "../../../../mediator/declare/options.ts";
import type { FieldOf } from "../joins/options.ts";

export interface EntityOptions<Field extends string = string> {
  /** A query from one list of keys to one list of these messages, or else one that is called for each key. */
  readonly via: DescMethod;
  /** The field that tells one from the others, a path such as `shelf.id`, or several together. Default: `id`. */
  readonly key?: Field | `${Field}.${string}` | readonly (Field | `${Field}.${string}`)[];
  /** The request's field for each field of the key. Default: the one of the same name, or the only one that can. */
  readonly argument?: string | readonly string[];
  /** For a query of one key: the response's field that holds the message. Default: the one that does. */
  readonly result?: string;
  /** Keys in one call, by default the validator's `maxLength` or 100. For a query of one key, calls at once: 16. */
  readonly batchSize?: number;
  /** Keeps the type out of `Node` and leaves its `id` alone, for an entity that only federation needs. */
  readonly node?: false;
}

export interface Entity extends EntityOptions {
  readonly message: DescMessage;
}

const ENTITY_OPTIONS: OptionNames<EntityOptions> = {
  via: true,
  key: true,
  argument: true,
  result: true,
  batchSize: true,
  node: true,
};

/** Lets clients fetch a message by its key alone, as the same caller and under the access rule of `via`. */
export function entity<D extends DescMessage>(message: D, options: EntityOptions<FieldOf<MessageShape<D>>>): Entity {
  const subject = `The entity ${message.typeName}`;
  refuseUnknown(subject, options, ENTITY_OPTIONS);
  if (options?.via?.kind !== "rpc") {
    throw new TypeError(`${subject} needs the query that fetches it, such as via: Service.method.batchGetThings.`);
  }
  const { batchSize = 1 } = options;
  if (!Number.isInteger(batchSize) || batchSize < 1) {
    throw new TypeError(`${subject} has batchSize: ${batchSize}. Use a whole number from 1 up.`);
  }
  return { ...options, message };
}
