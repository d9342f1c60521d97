import { LRUCache } from "lru-cache";
import type { Dispatch, Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Answer, Claim, IdempotencyStore, KeyRecord, Taken } from "../../mediator/features/idempotency/store.ts";

interface Entry extends Taken {
  /** Until the commit: the outermost call of the command. The entry ends with it, and only it sees the response. */
  readonly holder?: Dispatch;
}

/** The keys of an application without a database. They end with the process, as all of its state does. */
export class MemoryIdempotencyStore implements IdempotencyStore {
  readonly #entries: LRUCache<string, Entry>;

  constructor(maxBytes: number) {
    const sizeCalculation = ({ answer }: Entry): number =>
      256 + (answer?.response.length ?? 0) + JSON.stringify(answer?.beside ?? 0).length;
    this.#entries = new LRUCache({ maxSize: maxBytes, sizeCalculation, ttlResolution: 0 });
  }

  claim(invocation: Invocation, { id, ttlMs, details }: KeyRecord): Promise<Claim | Taken> {
    const entries = this.#entries;
    const holder = outermost(invocation.dispatch);
    const kept = entries.get(id);
    if (kept && !kept.holder?.ended) {
      const visible = !kept.holder || kept.holder === holder;
      const response = visible && kept.answer?.response.slice();
      return Promise.resolve({ ...kept, answer: response ? { ...kept.answer, response } : undefined });
    }
    // No other release reads these, so what is stored for one is left out.
    const own = { fingerprint: "", details: details && { ...details, older: [] } };
    entries.set(id, { ...own, holder, answer: undefined });
    return Promise.resolve({
      complete({ response, beside }: Answer, inner: Invocation) {
        const done = { ...own, answer: { response, beside } };
        entries.set(id, { ...done, holder });
        inner.frame.work?.afterCommit(() => entries.set(id, done, { ttl: ttlMs }));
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
