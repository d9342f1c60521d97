import { DEFAULT_TENANT, HOUSEKEEPING } from "../../mediator/dispatch/caller.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import { Cancellation } from "../../mediator/time/cancellation.ts";
import { type Awaitable, fail, type Failed, isFailed } from "../../mediator/values/result.ts";
import { applicationContext } from "./authenticators/application-context.ts";
import type { ApplicationContext } from "./authenticators/authenticator.ts";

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
  readonly #mediator: () => Mediator;
  readonly #keepMs: number;
  /** When each may be forgotten, which is in their order. */
  readonly #ended = new Map<string, number>();
  readonly #watchers = new Map<string, Set<(failed: Failed) => void>>();
  readonly #closing = new Cancellation();
  /** When the last successful attempt began. */
  #askedAt: number | undefined;
  #failing = false;
  #asking: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `lifetimeMs` is the longest that a credential of an ended session could still pass. */
  constructor(list: ListRevocations, lifetimeMs: number, mediator: () => Mediator) {
    this.#list = list;
    this.#mediator = mediator;
    this.#keepMs = lifetimeMs + OVERLAP_MS;
  }

  /** Why a caller of this session is refused, if it is. */
  check(session: string): Awaitable<Failed | undefined> {
    const age = Date.now() - (this.#askedAt ?? NaN);
    if ((age >= 0 && age < FRESH_MS) || (this.#failing && this.#askedAt)) return this.#verdict(session);
    return this.refresh().then(() => this.#verdict(session));
  }

  /** Calls `end` when a session ends, until the function that it returns is called. */
  watch(session: string, end: (failed: Failed) => void): () => void {
    const watchers = this.#watchers.get(session) ?? new Set();
    this.#watchers.set(session, watchers.add(end));
    if (this.#ended.has(session)) end(ENDED);
    if (!this.#timer) this.refresh();
    return () => void (watchers.delete(end) && watchers.size === 0 && this.#watchers.delete(session));
  }

  /** Asks now, and from then on by the timer. It never rejects. */
  refresh(): Promise<void> {
    clearTimeout(this.#timer);
    return this.#asking ??= this.#ask().finally(() => {
      this.#asking = undefined;
      if (!this.#closing.check()) this.#timer = setTimeout(() => this.refresh(), EVERY_MS);
    });
  }

  async close(): Promise<void> {
    this.#closing.cancel(NOT_KNOWN);
    clearTimeout(this.#timer);
    await this.#asking;
  }

  #verdict(session: string): Failed | undefined {
    return this.#askedAt === undefined ? NOT_KNOWN : this.#ended.has(session) ? ENDED : undefined;
  }

  async #ask(): Promise<void> {
    const [now, mediator] = [Date.now(), this.#mediator()];
    const since = new Date(Math.max(now - this.#keepMs, Math.min(now, this.#askedAt ?? 0) - OVERLAP_MS));
    const timeoutMs = this.#askedAt === undefined ? FIRST_TIMEOUT_MS : TIMEOUT_MS;
    const cancellation = new Cancellation({ parent: this.#closing, timeoutMs });
    const unwatch = cancellation.watch();
    try {
      const origin = { requestId: crypto.randomUUID(), tenant: DEFAULT_TENANT, module: HOUSEKEEPING };
      const context = applicationContext(mediator, origin, cancellation.signal);
      const listed = cancellation.check() ?? await cancellation.race(Promise.resolve(this.#list(since, context)));
      if (isFailed(listed)) throw `${listed.failure.reason}: ${listed.failure.message}`;
      if (!Array.isArray(listed)) throw new TypeError("revocations must return a list of sessions, or a failure.");
      this.#hear(listed, now);
      if (this.#failing) mediator.log.info("Revocations are heard again");
      [this.#askedAt, this.#failing] = [now, false];
    } catch (error) {
      if (!this.#failing && !this.#closing.check()) mediator.log.warn("Listing revocations failed", { error });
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
