import type { Invocation } from "../mediator/dispatch/invocation.ts";
import { digest } from "../mediator/values/digest.ts";
import type { Driver } from "../storage/drivers/driver.ts";
import { runAtCommit } from "../storage/session/statements.ts";

declare module "../mediator/declare/context.ts" {
  interface Context {
    /**
     * For streams. Yields at once, and again after commands of this module and tenant have announced `topic`, on any
     * instance. It carries no data and may merge several changes into one, so read the current state each time.
     */
    readonly changes: (topic: string) => AsyncIterable<void>;
  }
  interface CommandContext {
    /** Wakes the streams that follow `topic`, once the command has committed. */
    readonly announce: (topic: string) => void;
  }
}

const CHANNEL = "tenon_changes";

/** Tells streams that something has changed, through the database's notifications. */
export class ChangeFeed {
  readonly #driver: Driver;
  readonly #followers = new Map<string, Set<() => void>>();
  #listening: Promise<void> | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  announce(invocation: Invocation, topic: string): void {
    invocation.requireWork("announce a change").gather(this.#notify, topic);
  }

  async *follow(invocation: Invocation, topic: string): AsyncIterable<void> {
    await (this.#listening ??= this.#listen());
    const key = await keyOf(invocation, topic);
    let changed = Promise.withResolvers<void>();
    const wake = (): void => changed.resolve();
    const followers = this.#followers.get(key) ?? new Set();
    this.#followers.set(key, followers.add(wake));
    const unfollow = (): void => {
      if (followers.delete(wake) && followers.size === 0) this.#followers.delete(key);
      wake();
    };
    const leave = invocation.cancellation.onCancel(unfollow);
    try {
      while (followers.has(wake)) {
        yield;
        await changed.promise;
        changed = Promise.withResolvers<void>();
      }
    } finally {
      leave();
      unfollow();
    }
  }

  readonly #notify = async (topics: readonly string[], invocation: Invocation): Promise<void> => {
    const keys = await Promise.all([...new Set(topics)].map((topic) => keyOf(invocation, topic)));
    const sql = "select pg_notify($1, key) from string_to_table($2, ' ') as key";
    await runAtCommit(this.#driver, invocation, { sql, params: [CHANNEL, keys.join(" ")] });
  };

  #listen(): Promise<void> {
    return this.#driver.listen(CHANNEL, {
      message: (key) => this.#followers.get(key)?.forEach((wake) => wake()),
      gap: () => this.#followers.forEach((followers) => followers.forEach((wake) => wake())),
    }).catch((error) => {
      this.#listening = undefined;
      throw error;
    });
  }
}

function keyOf({ operation, tenant }: Invocation, topic: string): Promise<string> {
  return digest(operation.module, tenant, topic);
}
