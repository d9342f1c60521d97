import { fromBinary } from "@bufbuild/protobuf";
import { toMilliseconds } from "../mediator/duration.ts";
import type { Endpoint } from "../mediator/endpoint.ts";
import type { Frame, Invocation } from "../mediator/invocation.ts";
import type { Mediator, Route } from "../mediator/mediator.ts";
import type { Module } from "../mediator/module.ts";
import { fail, type Failed, FailureError } from "../mediator/result.ts";
import type { Driver } from "../storage/driver.ts";
import { type Query, queryAlone, queryIn } from "../storage/statements.ts";
import { type Consumer, type ConsumerContext, consumerName, type EventHandler } from "./consumer.ts";
import { fromStored, storable, type StoredEnvelope } from "./envelope.ts";
import { Pump } from "./pump.ts";

interface Claimed {
  readonly seq: string;
  readonly envelope: StoredEnvelope;
  readonly attempts: number;
}

/** How long other instances leave a claimed event alone, unless the claim is renewed. */
const LEASE_MS = 4000;
const MAX_BACKOFF_MS = 600_000;
/** Events claimed for each one that can run, so that a busy worker claims in batches. */
const PREFETCH = 4;
const APPLIED = fail("ALREADY_EXISTS", "EVENT_APPLIED", "Another instance has applied this event");
/** Failures that say nothing about the event, and so use up none of its attempts. */
const BLAMELESS = /^(DATABASE_UNAVAILABLE|OUTCOME_UNKNOWN)$/;

/**
 * Applies the events in one consumer's inbox. The lease only saves work: what makes an event count once is that its row
 * is finished in the handler's own transaction, and that only one transaction can finish it.
 */
export class Worker {
  readonly name: string;
  readonly pump: Pump;
  readonly #consumer: Consumer;
  readonly #mediator: Mediator;
  readonly #driver: Driver;
  readonly #query: Query;
  readonly #send: Frame["send"];
  readonly #routes: ReadonlyMap<string, { handler: EventHandler; route: Route<Endpoint> }>;
  readonly #concurrency: number;
  readonly #waiting: Claimed[] = [];
  readonly #running = new Map<string, Promise<void>>();
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  readonly #renewal: ReturnType<typeof setInterval>;
  /** Whether the inbox may hold more than was claimed. */
  #more = false;

  constructor(
    module: Module,
    consumer: Consumer,
    options: { mediator: Mediator; driver: Driver; send: Frame["send"] },
  ) {
    const { mediator, driver } = options;
    this.name = consumerName(module, consumer);
    this.#send = options.send;
    this.#consumer = consumer;
    this.#mediator = mediator;
    this.#driver = driver;
    this.#query = queryAlone(driver);
    this.#concurrency = consumer.concurrency ?? 4;
    this.#routes = new Map(consumer.events.map((handler) => {
      const name = consumer.schedule ? consumer.name : `${consumer.name}.${handler.type.split(".").at(-1)}`;
      const handle = (event: unknown, context: unknown): unknown => handler.handle(event, context as ConsumerContext);
      return [handler.type, {
        handler,
        route: mediator.task(module, name, { timeout: consumer.timeout, handle }, "consumer"),
      }];
    }));
    this.pump = new Pump(`Reading the inbox of ${this.name}`, mediator.log, () => this.#claim());
    const renew = new Pump(
      `Renewing the claims of ${this.name}`,
      mediator.log,
      () => this.#extend(this.#held(), LEASE_MS),
    );
    this.#renewal = setInterval(() => this.#running.size > 0 && renew.wake(), LEASE_MS / 4);
  }

  /** Resolves when nothing is claimed or running. */
  async idle(): Promise<void> {
    await this.pump.idle();
    while (this.#running.size > 0) await Promise.all(this.#running.values()).then(() => this.pump.idle());
  }

  /** Finishes the running events, and hands back those that have not begun. */
  async stop(): Promise<void> {
    await this.pump.stop();
    await this.#extend(this.#waiting.splice(0).map(({ seq }) => seq), 0).catch(() => {});
    await Promise.all(this.#running.values());
    this.halt();
  }

  halt(): void {
    this.pump.stop();
    this.#waiting.length = 0;
    clearInterval(this.#renewal);
    for (const timer of this.#timers) clearTimeout(timer);
  }

  async #claim(): Promise<void> {
    this.#more = this.#waiting.length >= this.#concurrency;
    if (this.#more) return;
    const room = PREFETCH * this.#concurrency;
    const rows = await this.#query<Claimed>("select * from tenon.claim($1, $2, $3)", this.name, room, LEASE_MS);
    const held = this.#held();
    this.#more = rows.length === room;
    this.#waiting.push(...rows.filter(({ seq }) => !held.includes(seq)));
    this.#startWaiting();
  }

  #startWaiting(): void {
    while (this.#running.size < this.#concurrency && this.#waiting.length > 0) {
      const claimed = this.#waiting.shift()!;
      // If even the failure cannot be stored, the lease runs out and the event is claimed again.
      const running = this.#apply(claimed).catch(() => {}).then(() => {
        this.#running.delete(claimed.seq);
        this.#startWaiting();
        if (this.#more) this.#wakeIn(0);
      });
      this.#running.set(claimed.seq, running);
    }
  }

  async #apply(claimed: Claimed): Promise<void> {
    const { id, type, key, tenant, requestId, traceparent, emittedAt, payload } = fromStored(claimed.envelope);
    const target = this.#routes.get(type);
    // Newer code on another instance may know the type, so this is tried again like any failure.
    if (!target) return await this.#failed(claimed, `${this.name} has no handler for ${type}`);
    let message: unknown;
    try {
      message = fromBinary(target.handler.message, payload);
    } catch (error) {
      return await this.#bury(claimed, `The payload is not a ${type}: ${(error as Error).message}`);
    }

    const beforeCommit = async (_response: unknown, invocation: Invocation): Promise<void> => {
      const [{ next }] = await queryIn(this.#driver, invocation)("select tenon.finish($1, null) as next", claimed.seq);
      if (next === null) throw new FailureError(APPLIED);
      finished = true;
      this.#more ||= next === true;
    };
    let finished = false;
    let thrown: unknown;
    const result = await this.#mediator.dispatch(target.route, message, {
      origin: { requestId, tenant, traceparent },
      frame: {
        beforeCommit,
        onError: (error) => thrown ??= error,
        attributes: { "messaging.message.id": id, "tenon.event": type, "tenon.attempt": claimed.attempts + 1 },
        send: this.#send,
        event: { id, type, key, emittedAt: new Date(emittedAt), attempt: claimed.attempts + 1 },
      },
    });
    if (result.ok) {
      // A behavior has answered in the handler's place, or recovered from its failure.
      if (!finished) await this.#query("select tenon.finish($1, null)", claimed.seq).then(() => this.#more = true);
    } else if (result.failure.reason !== APPLIED.failure.reason && !BLAMELESS.test(result.failure.reason)) {
      await this.#failed(claimed, describe(result, thrown));
    }
  }

  async #failed(claimed: Claimed, error: string): Promise<void> {
    const { attempts = 5, backoff = "1s" } = this.#consumer;
    if (claimed.attempts + 1 >= attempts) return await this.#bury(claimed, error);
    const longest = Math.min(toMilliseconds(backoff) * 3 ** claimed.attempts, MAX_BACKOFF_MS);
    const waitMs = Math.ceil(longest * (0.5 + Math.random() / 2));
    await this.#query(
      `update tenon.inbox set attempts = attempts + 1, error = $2, due_at = clock_timestamp() + $3 * interval '1 millisecond'
        where seq = $1 and finished_at is null`,
      claimed.seq,
      storable(error),
      waitMs,
    );
    // Longer waits are left to polling, so that a failing consumer does not pile up timers.
    if (waitMs < 1000) this.#wakeIn(waitMs + 1);
  }

  async #bury({ seq, envelope }: Claimed, error: string): Promise<void> {
    const [{ next }] = await this.#query("select tenon.finish($1, $2) as next", seq, storable(error));
    if (next === null) return;
    this.#more = true;
    const { id, type, requestId } = envelope;
    this.#mediator.log.error("An event became a dead letter", {
      consumer: this.name,
      event: id,
      type,
      requestId,
      cause: error,
    });
  }

  #held(): string[] {
    return [...this.#running.keys(), ...this.#waiting.map(({ seq }) => seq)];
  }

  async #extend(seqs: readonly string[], ms: number): Promise<void> {
    if (seqs.length === 0) return;
    await this.#query(
      `update tenon.inbox set due_at = clock_timestamp() + $2 * interval '1 millisecond'
        where seq in (select seq from tenon.inbox where seq = any ($1::text::bigint[]) and finished_at is null for update skip locked)`,
      `{${seqs.join()}}`,
      ms,
    );
  }

  /** Through a timer even for 0, since the embedded database never yields to the network by itself. */
  #wakeIn(ms: number): void {
    if (ms === 0) this.#more = false;
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      this.pump.wake();
    }, ms);
    this.#timers.add(timer);
  }
}

function describe({ failure }: Failed, thrown: unknown): string {
  const text = thrown instanceof Error
    ? thrown.stack ?? String(thrown)
    : `${failure.code} ${failure.reason}: ${thrown ?? failure.message}`;
  return text.slice(0, 4000);
}
