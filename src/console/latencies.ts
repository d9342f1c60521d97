export interface Usage {
  readonly calls: number;
  readonly failures: number;
  /** Over the latest calls. */
  readonly medianMs: number;
  readonly p95Ms: number;
}

const LATEST = 200;

/** Counts calls by operation. The application declares the operations, so clients cannot add keys. */
export class Latencies {
  readonly #byKey = new Map<string, { calls: number; failures: number; latest: number[] }>();

  add(key: string, durationMs: number, failed: boolean): void {
    const entry = this.#byKey.get(key) ?? { calls: 0, failures: 0, latest: [] };
    this.#byKey.set(key, entry);
    entry.latest[entry.calls++ % LATEST] = durationMs;
    if (failed) entry.failures++;
  }

  usage(): Record<string, Usage> {
    return Object.fromEntries([...this.#byKey].map(([key, { calls, failures, latest }]) => {
      const sorted = latest.toSorted((a, b) => a - b);
      const at = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1];
      return [key, { calls, failures, medianMs: at(0.5), p95Ms: at(0.95) }];
    }));
  }
}

/** Such as `catalog.GetProduct@2`. */
export function usageKey(name: string, version: unknown): string {
  return `${name}@${version}`;
}
