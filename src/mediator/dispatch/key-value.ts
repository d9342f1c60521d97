import { LRUCache } from "lru-cache";

export interface Counted {
  readonly allowed: boolean;
  /** The time left in the window. */
  readonly resetsInMs: number;
}

/** Short-lived values that instances may share: cached answers, their tags, and rate-limit counters. Any call may reject. */
export interface KeyValueStore {
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string, ttlMs: number): Promise<void>;
  /** Gives an existing key a new lifetime. */
  touch(key: string, ttlMs: number): Promise<void>;
  /** The current value of each key. A missing key is first set to `fresh`. Each then lives for at least `ttlMs`. */
  ensure(keys: readonly string[], fresh: string, ttlMs: number): Promise<string[]>;
  delete(keys: readonly string[]): Promise<void>;
  /** Counts one use in a fixed window, unless `limit` is reached. */
  take(key: string, limit: number, windowMs: number): Promise<Counted>;
  /** Takes one use back. */
  refund(key: string): Promise<void>;
}

/** The module that a key belongs to, for one that is deleted. Such a key is `<kind>:<module>:<name>`. */
export function ownerOf(key: string): string {
  return key.split(":")[1];
}

export interface StoreLimits {
  readonly cacheBytes: number;
  readonly counters: number;
}

/** The store of one process. The least recently used entries make room for new ones. */
export class MemoryStore implements KeyValueStore {
  readonly #values: LRUCache<string, string>;
  // Apart from the values, so that a flood of cached answers cannot reset a rate limit.
  readonly #counters: LRUCache<string, { count: number; endsAt: number }>;

  constructor({ cacheBytes, counters }: StoreLimits) {
    const sizeCalculation = (value: string, key: string): number => value.length + key.length + 128;
    this.#values = new LRUCache({ maxSize: cacheBytes, sizeCalculation, ttlResolution: 0 });
    this.#counters = new LRUCache({ maxSize: counters, sizeCalculation: () => 1 });
  }

  get(key: string): Promise<string | undefined> {
    return Promise.resolve(this.#values.get(key));
  }

  set(key: string, value: string, ttlMs: number): Promise<void> {
    this.#values.set(key, value, { ttl: ttlMs });
    return Promise.resolve();
  }

  touch(key: string, ttlMs: number): Promise<void> {
    const value = this.#values.get(key);
    return value === undefined ? Promise.resolve() : this.set(key, value, ttlMs);
  }

  ensure(keys: readonly string[], fresh: string, ttlMs: number): Promise<string[]> {
    return Promise.resolve(keys.map((key) => {
      const value = this.#values.get(key) ?? fresh;
      if (this.#values.getRemainingTTL(key) < ttlMs) this.#values.set(key, value, { ttl: ttlMs });
      return value;
    }));
  }

  delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.#values.delete(key);
    return Promise.resolve();
  }

  /** Forgets every value. Counters stay. */
  clear(): void {
    this.#values.clear();
  }

  take(key: string, limit: number, windowMs: number): Promise<Counted> {
    const now = performance.now();
    let counter = this.#counters.get(key);
    if (!counter || counter.endsAt <= now) this.#counters.set(key, counter = { count: 0, endsAt: now + windowMs });
    const allowed = counter.count < limit;
    if (allowed) counter.count++;
    return Promise.resolve({ allowed, resetsInMs: Math.ceil(counter.endsAt - now) });
  }

  refund(key: string): Promise<void> {
    const counter = this.#counters.get(key);
    if (counter && counter.count > 0) counter.count--;
    return Promise.resolve();
  }
}
