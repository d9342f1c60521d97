import type { Dispatch, Invocation } from "../../dispatch/invocation.ts";

/** More than these come from a handler that makes names up, whose answers are then not kept. */
const MAX_READS = 32;

/** The headers that the answers of one query have depended on so far. It is learnt, so that no author can forget one. */
export class Varying {
  #reads: readonly string[] = [];

  /** What belongs in this call's key, or nothing if the call must bypass the cache. */
  readsFor({ dispatch }: Invocation): readonly string[] | undefined {
    this.#learn(dispatch.reads);
    return hasOuterReads(dispatch) ? undefined : this.#reads;
  }

  /** Whether a key with `reads` tells all that the call has read. If not, later keys will. */
  covers(reads: readonly string[], { dispatch }: Invocation): boolean {
    this.#learn(dispatch.reads);
    return !hasOuterReads(dispatch) && [...dispatch.reads ?? []].every((read) => reads.includes(read));
  }

  #learn(reads: ReadonlySet<string> | undefined): void {
    if (!reads) return;
    const all = reads.union(new Set(this.#reads));
    if (all.size > this.#reads.length && all.size <= MAX_READS) this.#reads = [...all].sort();
  }
}

/** A call within a module shares its caller's dependencies, and so what they have read of that one's headers. */
function hasOuterReads({ outer }: Dispatch): boolean {
  return outer !== undefined && (outer.dispatch.reads !== undefined || hasOuterReads(outer.dispatch));
}
