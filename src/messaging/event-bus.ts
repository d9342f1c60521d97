import { Clock } from "../mediator/declare/dependency.ts";
import type { Module } from "../mediator/declare/module.ts";
import type { Invocation } from "../mediator/dispatch/invocation.ts";
import type { Mediator } from "../mediator/dispatch/mediator.ts";
import type { Logger } from "../mediator/observe/log.ts";
import { within } from "../mediator/time/sleep.ts";
import type { Driver } from "../storage/drivers/driver.ts";
import { inTransaction, type Query, queryAlone } from "../storage/session/statements.ts";
import { consumerName, consumersOf, type Schedule } from "./declare/consumer.ts";
import { type Envelope, inParts, toJsonParameter, toStored } from "./envelope.ts";
import { type Addressed, addresseesOf } from "./inbox/addressees.ts";
import { registerJob, takeDueJobs } from "./inbox/schedules.ts";
import { watchRemoved, watchSetAside, watchUnattended } from "./inbox/unattended.ts";
import { Worker } from "./inbox/worker.ts";
import { type Outgoing, releaseDelayed, writeOutgoing } from "./outbox/outbox.ts";
import { watchPause } from "./outbox/pause.ts";
import { relay, relayInPlace } from "./outbox/relay.ts";
import { Pump } from "./pump.ts";
import { type BatchSpan, EventSpans } from "./spans.ts";
import { OUTBOX } from "./sql/outbox-migration.ts";
import {
  type BrokerTrouble,
  databaseTransport,
  type Subscription,
  type Transport,
  type TransportFactory,
} from "./transports/transport.ts";

export interface EventBusOptions {
  /** All modules of the application. */
  readonly modules: readonly Module[];
  /** Those that this process hosts on this database. */
  readonly hosted: readonly Module[];
  readonly transport: TransportFactory;
  readonly tenants: readonly string[];
  readonly pollMs: number;
  readonly batchSize: number;
  readonly retentionMs: number;
  /** How long events wait for an instance that handles their type. */
  readonly graceMs: number;
  readonly log: Logger;
  /** Present where spans are exported. */
  readonly recordBatch?: (span: BatchSpan) => void;
}

const TRIAL_MS = 2000;
const CHORES_EVERY_MS = 60_000;
const PRUNE_BATCH = 1000;

/** The events of one database: it relays the outbox to the transport, and runs the consumers on their inboxes. */
export class EventBus {
  readonly #driver: Driver;
  readonly #options: EventBusOptions;
  readonly #spans: EventSpans;
  readonly #id = crypto.randomUUID();
  readonly #workers = new Map<string, Worker>();
  readonly #jobs = new Map<string, Schedule>();
  #pumps: Readonly<Record<"relay" | "clock" | "prune" | "watch" | "aside", Pump>> | undefined;
  #transport: Transport | undefined;
  #trial: Promise<boolean> | undefined;
  #timers: ReturnType<typeof setInterval>[] = [];

  constructor(driver: Driver, options: EventBusOptions) {
    this.#driver = driver;
    this.#options = options;
    this.#spans = new EventSpans(() => this.#transport, options.recordBatch);
  }

  /** Adds an event to the command that is running. */
  readonly emit = (invocation: Invocation, outgoing: Outgoing): void =>
    invocation.requireWork(`emit ${outgoing.envelope.type}`).gather(this.#write, outgoing);

  readonly #write = async (events: readonly Outgoing[], invocation: Invocation): Promise<void> => {
    const { tracer } = invocation.dispatch;
    const traced = tracer ? events.map((event) => this.#spans.create(event, tracer)) : events;
    await writeOutgoing(this.#driver, traced, invocation);
    invocation.frame.work!.afterCommit(() => this.#pumps?.relay.wake());
  };

  async start(mediator: Mediator): Promise<void> {
    const { hosted, pollMs, graceMs, log } = this.#options;
    const driver = this.#driver;
    const now = (): Date => mediator.use(Clock).now();
    const shared = { mediator, driver, send: this.emit, instance: this.#id, graceMs, spans: this.#spans };
    for (const module of hosted) {
      for (const consumer of consumersOf(module)) {
        const worker = new Worker(module, consumer, shared);
        this.#workers.set(worker.name, worker);
        await worker.attend();
        if (!consumer.schedule) continue;
        this.#jobs.set(worker.name, consumer.schedule);
        await registerJob(queryAlone(driver), worker.name, consumer.schedule, now());
      }
    }
    const subscriptions = await this.#subscribe();
    await this.#releaseJobs(now());
    const transport = this.#transport = await this.#options.transport({
      subscriptions,
      log,
      canStore: () => this.#canStore(),
    });
    const unattended = watchUnattended(queryAlone(driver), (name) => this.#workers.has(name), log);
    const removed = watchRemoved(queryAlone(driver), subscriptions.map(({ consumer }) => consumer), log);
    const setAside = watchSetAside(queryAlone(driver), log);
    const paused = watchPause(queryAlone(driver), log);
    const pumps = this.#pumps = {
      relay: new Pump("Relaying the outbox", log, () => this.#relay(transport), () => this.trouble() !== undefined),
      clock: new Pump("Releasing delayed events and jobs", log, () => this.#releaseDue(now())),
      prune: new Pump("Pruning the inbox", log, () => this.#prune()),
      watch: new Pump("Looking for events that nothing takes", log, () => unattended().then(removed).then(paused)),
      aside: new Pump("Looking for events that were set aside", log, setAside),
    };
    if (this.#workers.size > 0) {
      await driver.listen("tenon_inbox", {
        message: (payload) => {
          const [sender, consumer] = payload.split(" ");
          if (sender !== this.#id) this.#wake([consumer]);
          if (consumer === OUTBOX) pumps.relay.wake();
          if (sender === "aside") pumps.aside.wake();
        },
        gap: () => this.#wake(this.#workers.keys()),
      });
    }
    const doChores = (): void => [pumps.prune, pumps.watch, pumps.aside].forEach((pump) => pump.wake());
    this.#timers = [setInterval(() => this.poll(), pollMs), setInterval(doChores, CHORES_EVERY_MS)];
    doChores();
    this.poll();
  }

  /** Looks for everything that no commit has announced. */
  poll(): void {
    this.#pumps?.clock.wake();
    this.#pumps?.relay.wake();
    this.#wake(this.#workers.keys());
  }

  /** Does the work that is due now. Answers whether events are still on their way, retries included. */
  async settle(): Promise<boolean> {
    this.poll();
    for (const part of [this.#pumps!.clock, this.#pumps!.relay, ...this.#workers.values()]) await part.idle();
    const sql =
      "select exists (select from tenon.outbox) or exists (select from tenon.inbox where due_at is not null) as busy";
    return (await queryAlone(this.#driver)(sql))[0].busy === true;
  }

  /** For a broker that gives a process each event once. Answers with the types that a consumer has got. */
  async distribute(events: readonly Addressed[]): Promise<string[]> {
    const query = queryAlone(this.#driver);
    const shares = await addresseesOf(query, events, this.#options);
    for (const [consumer, envelopes] of shares) await this.#receive(consumer, envelopes);
    return [...shares.values()].flat().map(({ type }) => type);
  }

  isUp(): boolean {
    return this.#transport?.isUp() ?? false;
  }

  isReceiving(): boolean {
    return this.#transport?.isReceiving?.() ?? true;
  }

  trouble(): BrokerTrouble | undefined {
    return this.#transport?.trouble?.();
  }

  /** Why the transport would never take this event. The modules' setup runs before there is one. */
  refuses(envelope: Envelope): string | undefined {
    return this.#transport?.refuses?.(envelope);
  }

  /** Lets running consumers finish, and sends what they and the last requests have emitted. */
  async drain(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    await Promise.all([...this.#workers.values()].map((worker) => worker.stop()));
    if (this.isUp()) await this.#relay(this.#transport!).catch(() => {});
    await Promise.all(Object.values(this.#pumps ?? {}).map((pump) => pump.stop()));
  }

  async close(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    for (const worker of this.#workers.values()) worker.halt();
    for (const pump of Object.values(this.#pumps ?? {})) pump.stop();
    await this.#transport?.close();
  }

  /** Records who wants what, so that an instance with older code still delivers to a new consumer. */
  async #subscribe(): Promise<Subscription[]> {
    const query = queryAlone(this.#driver);
    const subscriptions = this.#options.modules.flatMap((module) =>
      consumersOf(module).filter(({ schedule }) => !schedule).map((declared): Subscription => {
        const consumer = consumerName(module, declared);
        const receive = (envelopes: readonly Envelope[]): Promise<void> => this.#receive(consumer, envelopes);
        return {
          consumer,
          types: declared.events.map(({ type }) => type),
          receive: this.#workers.has(consumer) ? receive : undefined,
        };
      })
    );
    const rows = subscriptions.flatMap(({ consumer, types }) => types.map((type) => ({ type, consumer })));
    await query(
      `insert into tenon.subscriptions (type, consumer, by_0_1)
       select *, false from jsonb_to_recordset($1::text::jsonb) as wanted (type text, consumer text)
        order by type collate "C", consumer collate "C" on conflict do nothing`,
      JSON.stringify(rows),
    );
    return subscriptions;
  }

  #receive(consumer: string, envelopes: readonly Envelope[]): Promise<void> {
    return this.#spans.receive(consumer, envelopes, async () => {
      const admitted = await this.#workers.get(consumer)?.foreign.admit(envelopes) ?? envelopes;
      this.#wake(await this.#store(queryAlone(this.#driver), admitted, consumer));
    });
  }

  async #relay(transport: Transport): Promise<boolean> {
    const shared = { batchSize: this.#options.batchSize, log: this.#options.log, spans: this.#spans };
    const { full, reached } = this.#options.transport === databaseTransport
      ? await relayInPlace(this.#driver, { ...shared, instance: this.#id })
      : await relay(this.#driver, transport, { ...shared, store: (query, envelopes) => this.#store(query, envelopes) });
    this.#wake(reached);
    return full;
  }

  /** The heartbeat is quick to tell of a lost server, and a write also of one that is read-only or full. */
  async #canStore(): Promise<boolean> {
    if (!await this.#driver.isReachable()) return false;
    // One at a time, since a write that waits for a connection cannot be taken back.
    this.#trial ??= queryAlone(this.#driver)("delete from tenon.inbox where false").then(() => true, () => false)
      .finally(() => this.#trial = undefined);
    return await within(TRIAL_MS, this.#trial) ?? false;
  }

  /** Puts events into the inbox of one consumer, or of all that subscribe to them. Answers with their names. */
  async #store(query: Query, envelopes: readonly Envelope[], consumer?: string): Promise<string[]> {
    const sql = "select tenon.receive($1::text::jsonb, $2, $3) as consumer";
    const reached: string[] = [];
    for (const part of inParts(envelopes)) {
      const rows = await query<{ consumer: string }>(
        sql,
        toJsonParameter(part.map(toStored)),
        consumer ?? null,
        this.#id,
      );
      reached.push(...rows.map((row) => row.consumer));
    }
    return reached;
  }

  async #releaseDue(now: Date): Promise<boolean> {
    const { batchSize } = this.#options;
    await this.#releaseJobs(now);
    this.#wake(this.#jobs.keys());
    const released = await releaseDelayed(this.#driver, now, batchSize);
    if (released > 0) this.#pumps?.relay.wake();
    return released === batchSize;
  }

  async #releaseJobs(now: Date): Promise<void> {
    if (this.#jobs.size === 0) return;
    await inTransaction(this.#driver, async (query) => {
      const due = await takeDueJobs(query, this.#jobs, { now, tenants: this.#options.tenants });
      for (const [name, runs] of due) await this.#store(query, runs, name);
    });
  }

  async #prune(): Promise<boolean> {
    const sql = `
      delete from tenon.inbox where seq in (
        select seq from tenon.inbox where state = 'done' and finished_at < now() - $1::bigint * interval '1 millisecond'
         limit ${PRUNE_BATCH} for update skip locked)
      returning 1`;
    return (await queryAlone(this.#driver)(sql, this.#options.retentionMs)).length === PRUNE_BATCH;
  }

  #wake(consumers: Iterable<string>): void {
    for (const name of consumers) this.#workers.get(name)?.pump.wake();
  }
}
