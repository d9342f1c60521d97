import { fromBinary } from "@bufbuild/protobuf";
import type { Module } from "../../mediator/declare/module.ts";
import type { Endpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Frame, Invocation } from "../../mediator/dispatch/invocation.ts";
import type { Mediator, Route } from "../../mediator/dispatch/mediator.ts";
import { toMilliseconds } from "../../mediator/time/duration.ts";
import type { Failed } from "../../mediator/values/result.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { type Query, queryAlone, runAtCommit, toQuery } from "../../storage/session/statements.ts";
import type { LastStatement } from "../../storage/session/transaction.ts";
import {
  type Consumer,
  type ConsumerContext,
  consumerName,
  type EventHandler,
  TOO_EARLY,
} from "../declare/consumer.ts";
import { type Envelope, fromStored } from "../envelope.ts";
import { Pump } from "../pump.ts";
import type { EventSpans } from "../spans.ts";
import { ForeignEvents } from "./foreign-events.ts";
import {
  APPLIED,
  claim,
  type Claimed,
  finish,
  finishing,
  giveWay,
  lease,
  LEASE_MS,
  logDeadLetter,
  retry,
} from "./inbox.ts";
import { attend, attendEveryMs, leave, type Reader, readerOf } from "./readers.ts";

const MAX_BACKOFF_MS = 600_000;
/** A timer counts whole milliseconds from the start of its turn, and so can fire a little early. */
const TIMER_SLACK_MS = 5;
/** Events claimed for each one that can run, so that a busy worker claims in batches. */
const PREFETCH = 4;
/** Failures that say nothing about the event, and so use up none of its attempts. */
const BLAMELESS = /^(DATABASE_UNAVAILABLE|OUTCOME_UNKNOWN)$/;

/**
 * Applies the events in one consumer's inbox. The lease only saves work: what makes an event count once is that its row
 * is finished in the handler's own transaction, and that only one transaction can finish it.
 */
export class Worker {
  readonly name: string;
  readonly pump: Pump;
  readonly foreign: ForeignEvents;
  readonly #consumer: Consumer;
  readonly #mediator: Mediator;
  readonly #driver: Driver;
  readonly #query: Query;
  /** A job's runs pass no transport, so they are no messages. */
  readonly #spans: EventSpans | undefined;
  readonly #send: Frame["send"];
  readonly #atCommit = (invocation: Invocation, statement: LastStatement): Promise<void> =>
    runAtCommit(this.#driver, invocation, statement);
  readonly #routes: ReadonlyMap<string, { handler: EventHandler; route: Route<Endpoint> }>;
  readonly #concurrency: number;
  readonly #waiting: Claimed[] = [];
  readonly #running = new Map<Claimed, Promise<void>>();
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  readonly #intervals: ReturnType<typeof setInterval>[];
  readonly #reader: Reader;
  readonly #attendance: Pump;
  /** Whether to tell the database of this instance before the next claim. */
  #attends = true;
  /** Whether the inbox may hold more than was claimed. */
  #more = false;
  #halted = false;

  constructor(
    module: Module,
    consumer: Consumer,
    options: {
      mediator: Mediator;
      driver: Driver;
      send: Frame["send"];
      instance: string;
      graceMs: number;
      spans: EventSpans;
    },
  ) {
    const { mediator, driver } = options;
    this.name = consumerName(module, consumer);
    this.#reader = readerOf(this.name, consumer, options);
    this.foreign = new ForeignEvents(module, consumer, options);
    this.#send = options.send;
    this.#spans = consumer.schedule ? undefined : options.spans;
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
      () => lease(toQuery((statement) => driver.renew(statement)), this.#held(), LEASE_MS),
    );
    this.#attendance = new Pump(`Recording that ${this.name} runs`, mediator.log, async () => {
      if (await this.attend()) this.pump.wake();
    });
    this.#intervals = [
      setInterval(() => this.#running.size > 0 && renew.wake(), LEASE_MS / 4),
      setInterval(this.#attendance.wake, attendEveryMs(this.#reader)),
    ];
  }

  /** Tells the other instances what this one handles. Answers whether events that were set aside are coming back. */
  async attend(): Promise<boolean> {
    // It stays set if this fails, since the others may set events aside meanwhile.
    this.#attends = true;
    return this.#attends = await attend(this.#query, this.#reader);
  }

  /** Resolves when nothing is claimed or running. */
  async idle(): Promise<void> {
    await this.pump.idle();
    while (this.#running.size > 0) await Promise.all(this.#running.values()).then(() => this.pump.idle());
  }

  /** Finishes the running events, and hands back those that have not begun. */
  async stop(): Promise<void> {
    this.#halted = true;
    await this.pump.stop();
    await lease(this.#query, this.#waiting.splice(0), 0).catch(() => {});
    await Promise.all(this.#running.values());
    this.halt();
    await this.#attendance.stop();
    await leave(this.#query, this.#reader).catch(() => {});
  }

  halt(): void {
    this.#halted = true;
    this.pump.stop();
    this.#attendance.stop();
    this.#waiting.length = 0;
    for (const interval of this.#intervals) clearInterval(interval);
    for (const timer of this.#timers) clearTimeout(timer);
  }

  async #claim(): Promise<boolean | void> {
    // All of them come back first, or a later event of their key would pass them.
    if (this.#attends && await this.attend()) return true;
    this.#more = this.#waiting.length >= this.#concurrency;
    if (this.#more) return;
    const room = PREFETCH * this.#concurrency;
    const rows = await claim(this.#query, this.#reader, room);
    const held = this.#held();
    const isHeld = (row: Claimed): boolean =>
      held.some(({ seq, attempts }) => seq === row.seq && attempts === row.attempts);
    this.#more = rows.length === room;
    this.#waiting.push(...rows.filter((row) => !isHeld(row)));
    this.#startWaiting();
  }

  #startWaiting(): void {
    while (!this.#halted && this.#running.size < this.#concurrency && this.#waiting.length > 0) {
      const claimed = this.#waiting.shift()!;
      // If even the failure cannot be stored, the lease runs out and the event is claimed again.
      const running = this.#apply(claimed).catch(() => false).then((next) => {
        this.#running.delete(claimed);
        this.#startWaiting();
        if (next || this.#more) this.#wakeIn(0);
      });
      this.#running.set(claimed, running);
    }
  }

  /** Answers, after the commit, whether another event of the same key has become due. */
  async #apply(claimed: Claimed): Promise<boolean> {
    const stored = fromStored(claimed.envelope);
    const envelope = stored.attributes ? await this.#prepare(claimed, stored) : stored;
    if (typeof envelope === "boolean") return envelope;
    const { id, type, key, tenant, requestId, traceparent, emittedAt, payload, attributes } = envelope;
    const target = this.#routes.get(type)!;
    let message: unknown;
    try {
      message = fromBinary(target.handler.message, payload);
    } catch (error) {
      return await this.#bury(claimed, `The payload is not a ${type}: ${(error as Error).message}`);
    }

    let next: boolean | undefined;
    const beforeCommit = (_response: unknown, invocation: Invocation): Promise<void> =>
      this.#atCommit(invocation, finishing(claimed, (due) => next = due));
    let thrown: unknown;
    const result = await this.#mediator.dispatch(target.route, message, {
      origin: { requestId, tenant, traceparent },
      frame: {
        beforeCommit,
        onError: (error) => thrown ??= error,
        attributes: {
          ...this.#spans?.processing(this.name, type),
          "messaging.message.id": id,
          "tenon.event": type,
          "tenon.attempt": claimed.attempts + 1,
        },
        send: this.#send,
        atCommit: this.#atCommit,
        event: {
          id,
          type,
          key,
          emittedAt: new Date(emittedAt),
          attempt: claimed.attempts + 1,
          ...attributes && { attributes },
        },
      },
    });
    // Where `next` is unset, a behavior has answered in the handler's place, or recovered from its failure.
    if (result.ok) return next ?? await finish(this.#query, claimed) ?? false;
    const { reason } = result.failure;
    if (reason === APPLIED.failure.reason || BLAMELESS.test(reason)) return false;
    if (reason === TOO_EARLY && await giveWay(this.#query, claimed, this.name)) return true;
    return await this.#failed(claimed, describe(result, thrown));
  }

  /** Another system's event as it is to be applied, or else what `#apply` answers. */
  async #prepare(claimed: Claimed, stored: Envelope): Promise<Envelope | boolean> {
    const read = stored.unread ? this.foreign.read(stored) : stored;
    if (typeof read === "string") return await this.#bury(claimed, read);
    if (read.id !== stored.id || read.key !== stored.key) {
      return await this.foreign.replace(claimed, read).then(() => true);
    }
    return await this.foreign.refuseTenant(read.tenant).then<Envelope | boolean, boolean>(
      (refusal) => refusal ? this.#bury(claimed, refusal) : read,
      (error) => this.#failed(claimed, `Its tenant could not be checked: ${error}`),
    );
  }

  async #failed(claimed: Claimed, error: string): Promise<boolean> {
    const { attempts = 5, backoff = "1s" } = this.#consumer;
    if (claimed.attempts + 1 >= attempts) return await this.#bury(claimed, error);
    const longest = Math.min(toMilliseconds(backoff) * 3 ** claimed.attempts, MAX_BACKOFF_MS);
    const waitMs = Math.ceil(longest * (0.5 + Math.random() / 2));
    await retry(this.#query, claimed, error, waitMs);
    // Longer waits are left to polling, so that a failing consumer does not pile up timers.
    if (waitMs < 1000) this.#wakeIn(waitMs + TIMER_SLACK_MS);
    return false;
  }

  async #bury(claimed: Claimed, error: string): Promise<boolean> {
    const next = await finish(this.#query, claimed, error);
    if (next === null) return false;
    logDeadLetter(this.#mediator.log, this.name, claimed.envelope, error);
    return next;
  }

  #held(): Claimed[] {
    return [...this.#running.keys(), ...this.#waiting];
  }

  /** Through a timer even for 0, since the embedded database never yields to the network by itself. */
  #wakeIn(ms: number): void {
    if (this.#halted) return;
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
