import { sleep } from "../../../mediator/time/sleep.ts";
import type { Envelope } from "../../envelope.ts";
import type { BrokerState } from "../broker-state.ts";
import { UnsendableEvent } from "../unsendable.ts";
import type { Address } from "./address.ts";
import { codeOf, troubleOf } from "./failures.ts";
import { type Connected, Link } from "./link.ts";
import { sendAll, type SendOptions } from "./send.ts";
import { Topic, type TopicOptions } from "./topic.ts";

const LOOK_EVERY_MS = 1000;
const CHECK_EVERY_MS = 30_000;
/** What the service asks for when it throttles. */
const BUSY_MS = 2000;
/** When a failure is old news, since another instance has sent those events, or none are left. */
const FORGET_FAILURE_MS = 10_000;
/**
 * The Standard tier allows 1,000 operations a second, and a look at a subscription counts as 10. So small batches keep
 * this distance for each subscription that they need, and grow meanwhile.
 */
const [SPACING_MS, MAX_SPACING_MS, SMALL_BATCH] = [25, 500, 50];

/** Sends events to the topic, once it is sure that their subscriptions are there. */
export class Publisher {
  readonly #link: Link;
  readonly #state: BrokerState;
  readonly #options: TopicOptions;
  #current: { readonly topic: Topic; readonly connected: Connected } | undefined;
  /** What has been sent of a batch that failed. Under throttling, one that started over each time might never end. */
  #unfinished: { readonly first: string; readonly sent: Set<string>; readonly until: number } | undefined;
  #failedAt = -Infinity;
  #pausedUntil = 0;
  #nextCheckAt = 0;
  #nextSmallAt = 0;

  constructor(address: Address, state: BrokerState, options: TopicOptions) {
    this.#state = state;
    this.#options = options;
    this.#link = new Link(address, state, (connected) => this.#attend(connected));
  }

  get tried(): Promise<void> {
    return this.#link.tried;
  }

  isUp(): boolean {
    return this.#current?.connected.signal.aborted === false && performance.now() >= this.#pausedUntil;
  }

  /** Looks at all the entities within a second. */
  checkSoon(): void {
    this.#nextCheckAt = 0;
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  async publish(envelopes: readonly Envelope[]): Promise<void> {
    if (!this.isUp()) throw new Error("Service Bus takes no events now");
    if (envelopes.length === 0) return;
    const { topic, connected } = this.#current!;
    const [before, first] = [this.#unfinished, envelopes[0].id];
    const sent = before?.first === first && performance.now() < before.until ? before.sent : new Set<string>();
    const options = { abortSignal: connected.signal, sent };
    this.#unfinished = undefined;
    try {
      await this.#send(topic, envelopes, options).catch(async (error) => {
        // A moment of throttling is the service's ordinary way, and no outage.
        if (codeOf(error) !== "ServiceBusy") throw error;
        await sleep(BUSY_MS, connected.signal);
        await this.#send(topic, envelopes, options);
      });
    } catch (error) {
      this.#unfinished = { first, sent, until: performance.now() + FORGET_FAILURE_MS };
      if (!(error instanceof UnsendableEvent) && !connected.signal.aborted) this.#fail(error, connected);
      throw error;
    }
    this.#state.recover(this);
  }

  async #send(topic: Topic, envelopes: readonly Envelope[], options: SendOptions): Promise<void> {
    const types = new Set(envelopes.map(({ type }) => type));
    const readers = this.#options.entities.subscriptions.filter((each) => each.types.some((type) => types.has(type)));
    const early = this.#nextSmallAt - performance.now();
    if (early > 0 && envelopes.length < SMALL_BATCH) await sleep(early, options.abortSignal);
    this.#nextSmallAt = performance.now() + Math.min(readers.length * SPACING_MS, MAX_SPACING_MS);
    await topic.check(readers);
    await sendAll(topic.sender, envelopes, options);
  }

  /** A topic that is full or disabled may look well to a new connection, so only sending tells that this is over. */
  #fail(error: unknown, { drop }: Connected): void {
    const trouble = troubleOf(error);
    if (trouble !== "FULL") drop(error);
    if (trouble === "ENTITY_MISSING") return;
    if (trouble !== "UNREACHABLE") this.#pausedUntil = performance.now() + BUSY_MS;
    this.#failedAt = performance.now();
    this.#state.fail(trouble, error, this);
  }

  async #attend(connected: Connected): Promise<void> {
    const { signal } = connected;
    const topic = new Topic(connected, this.#options);
    await topic.prepare();
    if (signal.aborted) return;
    this.#current = { topic, connected };
    this.#nextCheckAt = performance.now() + CHECK_EVERY_MS;
    connected.ready();
    while (await sleep(LOOK_EVERY_MS, signal), !signal.aborted) {
      await topic.open();
      if (performance.now() > this.#failedAt + FORGET_FAILURE_MS) this.#state.recover(this);
      if (performance.now() < this.#nextCheckAt) continue;
      this.#nextCheckAt = performance.now() + CHECK_EVERY_MS;
      await topic.check(this.#options.entities.subscriptions)
        .catch((error) => troubleOf(error) === "FULL" || Promise.reject(error));
    }
  }
}
