import type { DescMessage, DescMethod, Message, MessageShape } from "@bufbuild/protobuf";
import { type OptionNames, refuseUnknown } from "../../../../mediator/declare/options.ts";

export type FieldOf<T> = Exclude<keyof T, keyof Message> & string;

export interface ManyOptions {
  /** Used when the client gives no `first`. Default: 20. */
  readonly defaultSize?: number;
  /** A larger `first` is cut to this. Default: 100. */
  readonly maxSize?: number;
  /** The request's field that is told how many to give for each key. Default: `first`, if there is one. */
  readonly sizeField?: string;
}

export interface JoinOptions<Key extends string = string> {
  /** A query from one list of keys to one list of messages, or else one that is called for each key. */
  readonly via: DescMethod;
  /** The field that holds the key. If it is a list, so is the new field. */
  readonly key: Key;
  /** The field of the fetched messages that equals the key, or is a list that holds it. Default: `id`. */
  readonly match?: string;
  /** Gives a list of all that match. Its arguments are `first` and the request's other fields. */
  readonly many?: boolean | ManyOptions;
  /** The request's field that takes the key. Default: the one named as `key` or `id`, or the only one that can. */
  readonly argument?: string;
  /** For a query of one key: the response's field to answer with. Default: its only field, or else the whole. */
  readonly result?: string;
  /** Keys in one call, by default the validator's `maxLength` or 100. For a query of one key, calls at once: 16. */
  readonly batchSize?: number;
  readonly description?: string;
}

export interface Join extends JoinOptions {
  readonly on: DescMessage;
  readonly name: string;
}

const JOIN_OPTIONS: OptionNames<JoinOptions> = {
  via: true,
  key: true,
  match: true,
  many: true,
  argument: true,
  result: true,
  batchSize: true,
  description: true,
};
const MANY_OPTIONS: OptionNames<ManyOptions> = { defaultSize: true, maxSize: true, sizeField: true };

/** Adds a field that another module resolves, as the same caller and under that operation's access rule. */
export function join<D extends DescMessage>(on: D, name: string, options: JoinOptions<FieldOf<MessageShape<D>>>): Join {
  refuseUnknown(`The join "${name}"`, options, JOIN_OPTIONS);
  refuseUnknown(`The many of the join "${name}"`, options.many, MANY_OPTIONS);
  return { ...options, on, name };
}
