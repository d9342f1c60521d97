import { MemoryStore, type StoreLimits } from "../mediator/key-value.ts";
import type { Driver } from "./driver.ts";

const CHANNEL = "tenon_cache";
/** A notification holds 8,000 bytes, and a key at most 120. */
const KEYS_PER_MESSAGE = 60;

/** A cache in each process's memory, whose invalidations reach the other instances through PostgreSQL. */
export class SharedMemoryStore extends MemoryStore {
  readonly #drivers: readonly Driver[];
  readonly #id = crypto.randomUUID();

  private constructor(drivers: readonly Driver[], limits: StoreLimits) {
    super(limits);
    this.#drivers = drivers;
  }

  static async open(drivers: readonly Driver[], limits: StoreLimits): Promise<SharedMemoryStore> {
    const store = new SharedMemoryStore(drivers, limits);
    for (const driver of drivers) {
      await driver.listen(CHANNEL, {
        message: (payload) => store.#hear(payload),
        gap: () => store.clear(),
      });
    }
    return store;
  }

  override async delete(keys: readonly string[]): Promise<void> {
    await super.delete(keys);
    for (let start = 0; start < keys.length; start += KEYS_PER_MESSAGE) {
      const params = [CHANNEL, [this.#id, ...keys.slice(start, start + KEYS_PER_MESSAGE)].join(" ")];
      await Promise.all(this.#drivers.map((driver) => driver.write({ sql: "select pg_notify($1, $2)", params })));
    }
  }

  #hear(payload: string): void {
    const [sender, ...keys] = payload.split(" ");
    if (sender !== this.#id) super.delete(keys);
  }
}
