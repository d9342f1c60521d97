import { MemoryStore } from "../mediator/key-value.ts";
import type { Driver } from "./driver.ts";
import { inTransaction } from "./statements.ts";

const CHANNEL = "tenon_cache";
/** A notification holds 8,000 bytes, and a key at most 120. */
const KEYS_PER_MESSAGE = 60;

/** A cache in each process's memory, whose invalidations reach the other instances through PostgreSQL. */
export class SharedMemoryStore extends MemoryStore {
  readonly #driver: Driver;
  readonly #id = crypto.randomUUID();

  private constructor(driver: Driver, maxBytes: number) {
    super(maxBytes);
    this.#driver = driver;
  }

  static async open(driver: Driver, maxBytes: number): Promise<SharedMemoryStore> {
    const store = new SharedMemoryStore(driver, maxBytes);
    await driver.listen(CHANNEL, { message: (payload) => store.#hear(payload), gap: () => store.clear() });
    return store;
  }

  override async delete(keys: readonly string[]): Promise<void> {
    await super.delete(keys);
    await inTransaction(this.#driver, async (query) => {
      for (let start = 0; start < keys.length; start += KEYS_PER_MESSAGE) {
        await query(
          "select pg_notify($1, $2)",
          CHANNEL,
          [this.#id, ...keys.slice(start, start + KEYS_PER_MESSAGE)].join(" "),
        );
      }
    });
  }

  #hear(payload: string): void {
    const [sender, ...keys] = payload.split(" ");
    if (sender !== this.#id) super.delete(keys);
  }
}
