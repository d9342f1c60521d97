import { Clock } from "../../mediator/declare/dependency.ts";
import { DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import { Cancellation } from "../../mediator/time/cancellation.ts";
import { sleep } from "../../mediator/time/sleep.ts";
import { type Awaitable, fail, type Failed, FailureError, isFailed } from "../../mediator/values/result.ts";
import type { ApplicationContext, MakeContext } from "./authenticators/authenticator.ts";

/** Lists the sessions, of all tenants, that have been ended since a time. */
export type ListRevocations = (since: Date, context: ApplicationContext) => Awaitable<readonly string[] | Failed>;

const ENDED = fail("UNAUTHENTICATED", "TOKEN_REVOKED", "The credential has been revoked. Sign in again.");
const NOT_KNOWN = fail("UNAVAILABLE", "REVOCATIONS_UNAVAILABLE", "The credential cannot be checked now. Try again.", {
  retryAfterMs: 1000,
});

const EVERY_MS = 400;
/** A request does not go by an older list, unless the last attempt to get a new one has failed. */
const FRESH_MS = 900;
const TIMEOUT_MS = 2000;
const FIRST_TIMEOUT_MS = 10_000;
/** A session's end is dated before it commits, and by another clock. */
const OVERLAP_MS = 60_000;

/** One process's copy of the sessions that have ended. It asks for news on a timer, and not for each request. */
export class Revocations {
  readonly #list: ListRevocations;
  readonly #makeContext: MakeContext;
  readonly #keepMs: number;
  /** When each may be forgotten, which is in their order. */
  readonly #ended = new Map<string, number>();
  readonly #watchers = new Map<string, Set<(failed: Failed) => void>>();
  readonly #closing = new Cancellation();
  readonly #needed = Promise.withResolvers<void>();
  /** When the last successful attempt began, and from when the next one has to list. */
  #heard: { readonly at: number; readonly since: number } | undefined;
  #failing = false;
  #asking: Promise<void> | undefined;

  /** `lifetimeMs` is the longest that a credential of an ended session could still pass. */
  constructor(list: ListRevocations, lifetimeMs: number, makeContext: MakeContext) {
    this.#list = list;
    this.#makeContext = makeContext;
    this.#keepMs = lifetimeMs + OVERLAP_MS;
  }

  /** Asks on a timer until it is closed, from when `ready` resolves or a caller needs the list. */
  async follow(ready: Promise<void>): Promise<void> {
    await this.#closing.race(Promise.race([ready, this.#needed.promise]));
    while (!this.#closing.check()) {
      await this.#refresh();
      await sleep(EVERY_MS, this.#closing.signal);
    }
  }

  /** Why a caller of this session is refused, if it is. Without `fresh`, any list will do. */
  check(session: string, fresh: boolean): Awaitable<Failed | undefined> {
    const age = Date.now() - (this.#heard?.at ?? NaN);
    if (this.#heard && (!fresh || this.#failing || (age >= 0 && age < FRESH_MS))) return this.#verdict(session);
    return this.#refresh().then(() => this.#verdict(session));
  }

  /** Calls `end` when a session ends, until the function that it returns is called. */
  watch(session: string, end: (failed: Failed) => void): () => void {
    const watchers = this.#watchers.get(session) ?? new Set();
    this.#watchers.set(session, watchers.add(end));
    this.#needed.resolve();
    if (this.#ended.has(session)) end(ENDED);
    return () => void (watchers.delete(end) && watchers.size === 0 && this.#watchers.delete(session));
  }

  /** Hears of all that has ended before now, if the list can be had. */
  async catchUp(): Promise<void> {
    await this.#asking;
    await this.#refresh();
  }

  async close(): Promise<void> {
    this.#closing.cancel(NOT_KNOWN);
    await this.#asking;
  }

  #verdict(session: string): Failed | undefined {
    return !this.#heard ? NOT_KNOWN : this.#ended.has(session) ? ENDED : undefined;
  }

  /** It never rejects. */
  #refresh(): Promise<void> {
    this.#needed.resolve();
    return this.#asking ??= this.#ask().finally(() => this.#asking = undefined);
  }

  async #ask(): Promise<void> {
    const now = Date.now();
    const timeoutMs = this.#heard ? TIMEOUT_MS : FIRST_TIMEOUT_MS;
    const cancellation = new Cancellation({ parent: this.#closing, timeoutMs });
    const unwatch = cancellation.watch();
    const origin = { requestId: crypto.randomUUID(), tenant: DEFAULT_TENANT, quiet: true };
    const context = this.#makeContext({ origin, cancellation });
    try {
      // The application dates an end by its database or by `Clock`, which a test may have set to any time.
      const earliest = Math.min(now, context.use(Clock).now().getTime());
      const since = new Date(Math.min(this.#heard?.since ?? earliest - this.#keepMs, earliest - OVERLAP_MS));
      const listed = cancellation.check() ?? await cancellation.race(Promise.resolve(this.#list(since, context)));
      if (isFailed(listed)) throw new FailureError(listed);
      if (!Array.isArray(listed) || listed.some((session) => typeof session !== "string")) {
        throw new TypeError("revocations must return a list of sessions as text, or a failure.");
      }
      this.#hear(listed, now);
      if (this.#failing) context.log.info("Revocations are heard again");
      [this.#heard, this.#failing] = [{ at: now, since: earliest - OVERLAP_MS }, false];
    } catch (error) {
      const cause = error instanceof FailureError ? { reason: error.failed.failure.reason } : { error };
      if (!this.#failing && !this.#closing.check()) context.log.warn("Listing revocations failed", cause);
      this.#failing = true;
    } finally {
      unwatch();
    }
  }

  #hear(sessions: readonly string[], now: number): void {
    for (const [session, until] of this.#ended) {
      if (until > now) break;
      this.#ended.delete(session);
    }
    for (const session of sessions) {
      if (this.#ended.has(session)) continue;
      this.#ended.set(session, now + this.#keepMs);
      for (const end of [...this.#watchers.get(session) ?? []]) end(ENDED);
    }
  }
}
