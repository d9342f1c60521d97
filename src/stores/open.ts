import { type KeyValueStore, MemoryStore, type StoreLimits } from "../mediator/dispatch/key-value.ts";
import type { IdempotencyStore } from "../mediator/features/idempotency/store.ts";
import type { Logger } from "../mediator/observe/log.ts";
import type { Database } from "../storage/open.ts";
import { MemoryIdempotencyStore } from "./idempotency/memory-store.ts";
import { SqlIdempotencyStore } from "./idempotency/sql-store.ts";
import { SharedMemoryStore } from "./key-value/shared-memory-store.ts";

export interface StoreOptions extends StoreLimits {
  readonly redisUrl: string | undefined;
  readonly redisPrefix: string;
  readonly idempotencyBytes: number;
  readonly log: Logger;
}

const PRUNE_EVERY_MS = 60_000;

/** Keeps each module's idempotency keys in its database, or else in memory. */
export function openKeyStore(
  options: StoreOptions,
  databases: readonly Database[],
  cleanup: AsyncDisposableStack,
): IdempotencyStore {
  const byModule = new Map<string, IdempotencyStore>();
  for (const { driver, modules } of databases) {
    const keys = new SqlIdempotencyStore(driver);
    const prune = (): unknown =>
      keys.prune().catch((error) => options.log.warn("Pruning idempotency keys failed", { error }));
    cleanup.adopt(setInterval(prune, PRUNE_EVERY_MS), clearInterval);
    for (const { name } of modules) byModule.set(name, keys);
  }
  const inMemory = new MemoryIdempotencyStore(options.idempotencyBytes);
  return {
    claim: (invocation, record) => (byModule.get(invocation.operation.module) ?? inMemory).claim(invocation, record),
  };
}

/** Keeps cached answers and rate-limit counters in Redis, or else in memory. */
export async function openValueStore(
  options: StoreOptions,
  databases: readonly Database[],
  cleanup: AsyncDisposableStack,
): Promise<KeyValueStore> {
  const { redisUrl, redisPrefix: prefix } = options;
  if (redisUrl) {
    const { RedisStore } = await import("./key-value/redis-store.ts");
    return cleanup.adopt(await RedisStore.open(redisUrl, { ...options, prefix }), (store) => store.close());
  }
  const shared = databases.filter(({ url }) => url);
  return shared.length > 0 ? await SharedMemoryStore.open(shared, options) : new MemoryStore(options);
}
