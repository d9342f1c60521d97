import { type DescField, equals } from "@bufbuild/protobuf";
import type { AnyMessage } from "../../../../mediator/values/messages.ts";
import { identityOf } from "./keys.ts";
import { getter } from "../types/outputs.ts";

/** Deals the messages of a batch to its keys, in their order, until each key has `size`. */
export class Matches {
  readonly #lists: Map<string, AnyMessage[]>;
  readonly #match: DescField;
  readonly #read: (item: AnyMessage) => unknown;
  readonly #size: number;
  readonly #distinct: boolean;

  /** With `distinct`, a message that equals an earlier one of its key is left out. */
  constructor(keys: readonly unknown[], match: DescField, size: number, distinct: boolean) {
    this.#lists = new Map(keys.map((key) => [identityOf(key), []]));
    this.#match = match;
    this.#read = getter(match);
    this.#size = size;
    this.#distinct = distinct;
  }

  of(key: unknown): AnyMessage[] {
    return this.#lists.get(identityOf(key))!;
  }

  isFull(key: unknown): boolean {
    return this.of(key).length >= this.#size;
  }

  /** Tells how many of them came for a key that was full. */
  add(items: readonly AnyMessage[]): number {
    let surplus = 0;
    for (const item of items) {
      const value = this.#read(item);
      if (value === undefined) continue;
      const overflows = Array.isArray(value)
        ? value.map((key) => this.#addTo(key, item)).includes(true)
        : this.#addTo(value, item);
      if (overflows) surplus++;
    }
    return surplus;
  }

  #addTo(key: unknown, item: AnyMessage): boolean {
    const list = this.#lists.get(identityOf(key));
    if (!list) return false;
    if (list.length >= this.#size) return true;
    if (!this.#distinct || !list.some((earlier) => equals(this.#match.parent, earlier, item))) list.push(item);
    return false;
  }
}
