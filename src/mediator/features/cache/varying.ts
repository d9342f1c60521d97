import type { Invocation } from "../../dispatch/invocation.ts";
import { isPersonal, readsOf } from "../headers/noting.ts";

/** More than these come from a handler that makes names up, whose answers are then not kept. */
const MAX_READS = 32;

/** The headers that the answers of one query have depended on so far. It is learnt, so that no author can forget one. */
export class Varying {
  #reads: readonly string[] = [];

  /** What belongs in this call's key, or nothing if it must bypass the cache. The list is the same until it grows. */
  readsFor(invocation: Invocation): readonly string[] | undefined {
    if (isPersonal(invocation)) return undefined;
    const reads = readsOf(invocation);
    if (reads.every((read) => this.#reads.includes(read))) return this.#reads;
    const all = new Set([...this.#reads, ...reads]);
    return all.size <= MAX_READS ? this.#reads = [...all].sort() : undefined;
  }
}
