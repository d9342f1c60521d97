import { LRUCache } from "lru-cache";
import type { Claim, IdempotencyStore, Taken } from "../mediator/behaviors/idempotency.ts";
import type { Dispatch, Invocation } from "../mediator/invocation.ts";

interface Entry extends Taken {
  /** Until the commit: the outermost call of the command. The entry ends with it, and only it sees the response. */
  readonly holder?: Dispatch;
}

/** The keys of an application without a database. They end with the process, as all of its state does. */
export class MemoryIdempotencyStore implements IdempotencyStore {
  readonly #entries: LRUCache<string, Entry>;

  constructor(maxBytes: number) {
    const sizeCalculation = ({ response }: Entry): number => 256 + (response?.length ?? 0);
    this.#entries = new LRUCache({ maxSize: maxBytes, sizeCalculation, ttlResolution: 0 });
  }

  claim(invocation: Invocation, record: { id: string; fingerprint: string; ttlMs: number }): Promise<Claim | Taken> {
    const { id, fingerprint, ttlMs } = record;
    const entries = this.#entries;
    const holder = outermost(invocation.dispatch);
    const kept = entries.get(id);
    if (kept && !kept.holder?.ended) {
      const visible = !kept.holder || kept.holder === holder;
      return Promise.resolve({ fingerprint: kept.fingerprint, response: visible ? kept.response?.slice() : undefined });
    }
    entries.set(id, { fingerprint, holder, response: undefined });
    return Promise.resolve({
      complete(response: Uint8Array, inner: Invocation) {
        entries.set(id, { fingerprint, holder, response });
        inner.frame.work?.afterCommit(() => entries.set(id, { fingerprint, response }, { ttl: ttlMs }));
        return Promise.resolve();
      },
      release(completed: boolean) {
        if (!completed && entries.get(id)?.holder === holder) entries.delete(id);
        return Promise.resolve();
      },
    });
  }
}

function outermost(dispatch: Dispatch): Dispatch {
  const outer = dispatch.outer?.dispatch;
  return outer && !outer.ended ? outermost(outer) : dispatch;
}
