import { Redis } from "ioredis";
import { type Counted, type KeyValueStore, MemoryStore, type StoreLimits } from "../../mediator/dispatch/key-value.ts";
import type { Logger } from "../../mediator/observe/log.ts";

const COMMAND_TIMEOUT_MS = 250;
/** After a failure, how long Redis is left alone, so that a stalled one does not slow every request. */
const REST_MS = 1000;
/** A connection that stays silent for this long is replaced, since the network may have lost it without a word. */
const SILENCE_MS = 1500;
/** Roughly what a kept invalidation takes. */
const BYTES_PER_UNSENT = 256;
const FULL_WARNING_EVERY_MS = 60_000;
/** Replies that waiting will not cure. */
const REFUSAL = /^(WRONGPASS|NOAUTH|NOPERM|ERR (DB index|value is not|SELECT|unknown command))/;
const CLUSTER = /^(CROSSSLOT|MOVED)/;
const KEYS_PER_DELETE = 1000;

const ENSURE = `
local stamps = {}
for i, key in ipairs(KEYS) do
  redis.call('SET', key, ARGV[1], 'NX')
  if redis.call('PTTL', key) < tonumber(ARGV[2]) then redis.call('PEXPIRE', key, ARGV[2]) end
  stamps[i] = redis.call('GET', key)
end
return stamps`;

const TAKE = `
redis.call('SET', KEYS[1], 0, 'PX', ARGV[2], 'NX')
local allowed = tonumber(redis.call('GET', KEYS[1])) < tonumber(ARGV[1])
if allowed then redis.call('INCR', KEYS[1]) end
return { allowed and 1 or 0, redis.call('PTTL', KEYS[1]) }`;

const REFUND = `if tonumber(redis.call('GET', KEYS[1]) or 0) > 0 then redis.call('DECR', KEYS[1]) end`;

interface RedisOptions extends StoreLimits {
  readonly prefix: string;
  readonly log: Logger;
}

/**
 * Cache and counters in Redis. While Redis is down, cache calls fail at once, counters fall back to this process, and
 * invalidations are kept and sent before the cache is read again.
 */
export class RedisStore implements KeyValueStore {
  readonly #redis: Redis;
  readonly #log: Logger;
  readonly #local: MemoryStore;
  readonly #maxUnsent: number;
  readonly #unsent = new Set<string>();
  readonly #retry: ReturnType<typeof setInterval>;
  #restUntil = 0;
  #reported: "away" | "refusing" | undefined;
  #warnOfFullAt = 0;
  #checked: Promise<unknown> | undefined;

  private constructor(url: string, { prefix, log, ...limits }: RedisOptions) {
    this.#log = log;
    this.#local = new MemoryStore(limits);
    this.#maxUnsent = limits.cacheBytes / BYTES_PER_UNSENT;
    this.#redis = new Redis(url, {
      keyPrefix: `${prefix}:`,
      lazyConnect: true,
      // It needs the right to INFO, and prints to the console without that.
      enableReadyCheck: false,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      connectTimeout: 2000,
      commandTimeout: COMMAND_TIMEOUT_MS,
      socketTimeout: SILENCE_MS,
      retryStrategy: (attempt: number) => Math.min(attempt * 100, 1000),
      // After a failover the old primary keeps its connections, as a replica.
      reconnectOnError: (error: Error) => error.message.includes("READONLY"),
    });
    this.#redis.on("error", (error: Error) => this.#report(error)).on("close", () => this.#checked = undefined);
    // Other instances read the cache too, so kept invalidations cannot wait for this one's next request.
    this.#retry = setInterval(() => this.#replayUnsent().catch(() => {}), REST_MS / 4);
  }

  /** Resolves whether or not Redis answers, since an application works without it. */
  static async open(url: string, options: RedisOptions): Promise<RedisStore> {
    const store = new RedisStore(url, options);
    await store.#redis.connect().then(() => store.#send(() => Promise.resolve())).catch((error: Error) =>
      store.#report(error)
    );
    return store;
  }

  async get(key: string): Promise<string | undefined> {
    return await this.#send((redis) => redis.get(key)) ?? undefined;
  }

  async set(key: string, value: string, ttlMs: number): Promise<void> {
    await this.#send((redis) => redis.set(key, value, "PX", ttlMs));
  }

  async touch(key: string, ttlMs: number): Promise<void> {
    await this.#send((redis) => redis.pexpire(key, ttlMs));
  }

  async ensure(keys: readonly string[], fresh: string, ttlMs: number): Promise<string[]> {
    if (keys.length === 0) return [];
    await this.#replayUnsent();
    return await this.#send((redis) => redis.eval(ENSURE, keys.length, ...keys, fresh, ttlMs)) as string[];
  }

  async delete(keys: readonly string[]): Promise<void> {
    if (keys.length > 0) await this.#deleteOrKeep(keys);
  }

  take(key: string, limit: number, windowMs: number): Promise<Counted> {
    return this.#send((redis) => redis.eval(TAKE, 1, key, limit, windowMs)).then((reply) => {
      const [allowed, resetsInMs] = reply as [number, number];
      return { allowed: allowed === 1, resetsInMs: Math.max(1, resetsInMs) };
    }, () => this.#local.take(key, limit, windowMs));
  }

  async refund(key: string): Promise<void> {
    await this.#send((redis) => redis.eval(REFUND, 1, key)).catch(() => this.#local.refund(key));
  }

  close(): void {
    clearInterval(this.#retry);
    this.#redis.disconnect();
  }

  async #replayUnsent(): Promise<void> {
    while (this.#unsent.size > 0) {
      this.#throwIfDown();
      const batch = this.#unsent.values().take(KEYS_PER_DELETE).toArray();
      // Before they are sent, so that a key that is kept again meanwhile is not taken for sent.
      for (const key of batch) this.#unsent.delete(key);
      await this.#deleteOrKeep(batch);
    }
  }

  #throwIfDown(): void {
    if (this.#redis.status === "ready" && performance.now() >= this.#restUntil) return;
    const error = new Error("Redis is down");
    // A connection that is closed cleanly raises no error of its own.
    this.#report(error);
    throw error;
  }

  async #deleteOrKeep(keys: readonly string[]): Promise<void> {
    try {
      await this.#send((redis) => redis.del([...keys]));
    } catch (error) {
      for (const key of keys) if (this.#unsent.size < this.#maxUnsent) this.#unsent.add(key);
      throw error;
    }
  }

  async #send<T>(command: (redis: Redis) => Promise<T>): Promise<T> {
    this.#throwIfDown();
    try {
      await (this.#checked ??= this.#check());
      const reply = await command(this.#redis);
      if (this.#reported) this.#log.info("Redis answers again");
      this.#reported = undefined;
      return reply;
    } catch (error) {
      // A full Redis still answers other instances, so invalidations must go on.
      if (/\bOOM\b/.test(String(error))) this.#warnOfFull();
      else {
        this.#checked = undefined;
        this.#restUntil = performance.now() + REST_MS;
        this.#report(error as Error);
      }
      throw error;
    }
  }

  /**
   * ioredis goes on in database 0 when the one in the URL is refused. A cluster would keep answers, and refuse the
   * commands of several keys that drop them.
   */
  async #check(): Promise<void> {
    const { db = 0 } = this.#redis.options;
    if (db !== 0) await this.#redis.select(db);
    await this.#redis.eval("return 1", 2, "check:a", "check:b");
  }

  #warnOfFull(): void {
    if (performance.now() < this.#warnOfFullAt) return;
    this.#warnOfFullAt = performance.now() + FULL_WARNING_EVERY_MS;
    this.#log.warn("Redis is full, and keeps no new answers or counters. Set a maxmemory-policy that evicts keys.");
  }

  #report({ message }: Error): void {
    if (this.#reported === "refusing") return;
    if (REFUSAL.test(message) || CLUSTER.test(message)) {
      const cause = CLUSTER.test(message) ? `Redis Cluster is not supported: ${message}` : message;
      this.#log.error("Redis refuses Tenon: going on without the cache", { cause });
      this.#reported = "refusing";
    } else if (!this.#reported) {
      this.#log.warn("Redis does not answer: going on without the cache", { cause: message });
      this.#reported = "away";
    }
  }
}
