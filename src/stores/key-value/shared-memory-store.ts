import { type Module, operationsOf } from "../../mediator/declare/module.ts";
import { MemoryStore, ownerOf, type StoreLimits } from "../../mediator/dispatch/key-value.ts";
import { FEATURES } from "../../mediator/features/pipeline.ts";
import type { Driver } from "../../storage/drivers/driver.ts";

/** A database that other instances use too. */
interface Shared {
  readonly driver: Driver;
  readonly modules: readonly Module[];
}

const CHANNEL = "tenon_cache";
/** A notification holds 8,000 bytes, and a key at most 120. */
const KEYS_PER_MESSAGE = 60;

/** A cache in each process's memory, whose invalidations reach the other instances through PostgreSQL. */
export class SharedMemoryStore extends MemoryStore {
  readonly #databases: readonly Shared[];
  readonly #id = crypto.randomUUID();

  private constructor(databases: readonly Shared[], limits: StoreLimits) {
    super(limits);
    this.#databases = databases;
  }

  static async open(databases: readonly Shared[], limits: StoreLimits): Promise<SharedMemoryStore> {
    const store = new SharedMemoryStore(databases, limits);
    for (const { driver } of databases.filter(caches)) {
      await driver.listen(CHANNEL, {
        message: (payload) => store.#hear(payload),
        gap: () => store.clear(),
      });
    }
    return store;
  }

  override async delete(keys: readonly string[]): Promise<void> {
    await super.delete(keys);
    const owners = new Set(keys.map(ownerOf));
    // Also where this release caches nothing, since another may.
    const told = this.#databases.filter((each) => each.modules.some(({ name }) => owners.has(name)) || caches(each));
    for (let start = 0; start < keys.length; start += KEYS_PER_MESSAGE) {
      const params = [CHANNEL, [this.#id, ...keys.slice(start, start + KEYS_PER_MESSAGE)].join(" ")];
      await Promise.all(told.map(({ driver }) => driver.write({ sql: "select pg_notify($1, $2)", params })));
    }
  }

  #hear(payload: string): void {
    const [sender, ...keys] = payload.split(" ");
    if (sender !== this.#id) super.delete(keys);
  }
}

function caches({ modules }: Shared): boolean {
  return modules.flatMap(operationsOf).some((operation) => FEATURES.some((each) => each.keepsValues?.(operation)));
}
