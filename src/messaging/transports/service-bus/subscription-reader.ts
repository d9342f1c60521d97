import type { ServiceBusClient, ServiceBusReceivedMessage, ServiceBusSessionReceiver } from "@azure/service-bus";
import type { Logger } from "../../../mediator/observe/log.ts";
import { sleep, within } from "../../../mediator/time/sleep.ts";
import { Pump } from "../../pump.ts";
import type { BrokerState } from "../broker-state.ts";
import type { StoreWatch } from "../store-watch.ts";
import { LONG_POLL_MS } from "./clients.ts";
import { rescueDeadLetters } from "./dead-letter-queue.ts";
import type { NamedSubscription } from "./entities.ts";
import { ANSWER_MS, codeOf, inTime, Refusal, troubleOf } from "./failures.ts";
import { type Connected, pauseAfter } from "./link.ts";
import { toEnvelope } from "./messages.ts";
import { holdSession, type Store } from "./session.ts";

export interface ReadingOptions {
  readonly topic: string;
  readonly state: BrokerState;
  readonly watch: StoreWatch;
  readonly log: Logger;
  /** Hears that a subscription is not there. The publisher creates it, or says so. */
  onMissing(): void;
}

const MAX_SESSIONS = 16;
/** A request for a session that has stayed open this long has not been refused. */
const GRANTED_MS = 1000;
const MAX_EARLY_ANSWERS = 3;
const AS_SENT = { skipParsingBodyAsJson: true, skipConvertingDate: true };
/** The client's 5 minutes could end while a slow database stores a batch. */
const RENEW_FOR_MS = 3_600_000;

/** Moves one subscription's events into its inbox, on one connection. */
export class SubscriptionReader {
  readonly #subscription: NamedSubscription;
  readonly #connected: Connected;
  readonly #options: ReadingOptions;
  readonly #unstored: { readonly message: ServiceBusReceivedMessage; stored(): void }[] = [];
  readonly #sessions = new Set<Promise<void>>();
  readonly #pump: Pump;
  #found = false;
  #refused = false;
  #failures = 0;

  constructor(subscription: NamedSubscription, connected: Connected, options: ReadingOptions) {
    this.#subscription = subscription;
    this.#connected = connected;
    this.#options = options;
    this.#pump = new Pump(`Storing events from ${subscription.name}`, options.log, () => this.#storeBatch());
    connected.signal.addEventListener("abort", () => this.#pump.stop());
  }

  isReading(): boolean {
    return this.#found && !this.#refused && !this.#connected.signal.aborted;
  }

  /** Rejects when the connection is at fault. Any other trouble holds up no other subscription. */
  async run(): Promise<void> {
    const { signal } = this.#connected;
    const { state, onMissing } = this.#options;
    while (!signal.aborted) {
      const attempt = new AbortController();
      const error = await this.#read(AbortSignal.any([signal, attempt.signal])).catch((error) => error);
      attempt.abort();
      const trouble = troubleOf(error);
      if (signal.aborted) return;
      if (trouble === "UNREACHABLE") throw error;
      this.#found = false;
      if (trouble === "ENTITY_MISSING") onMissing();
      // A moment of throttling is no outage.
      else if (codeOf(error) !== "ServiceBusy" || this.#failures > 3) {
        this.#refused = true;
        state.fail(trouble, error, this.#subscription);
      }
      this.#connected.ready();
      await sleep(pauseAfter(++this.#failures), signal);
    }
  }

  async #read(signal: AbortSignal): Promise<void> {
    const { client } = this.#connected;
    const { topic, log } = this.#options;
    const { name, consumer } = this.#subscription;
    await inTime(client.createRuleManager(topic, name).listRules({ abortSignal: signal }).next());
    this.#found = true;
    this.#connected.ready();
    const dead = client.createReceiver(topic, name, {
      ...AS_SENT,
      subQueueType: "deadLetter",
      maxAutoLockRenewalDurationInMs: 0,
    });
    rescueDeadLetters(dead, { consumer, store: this.#store, log, signal })
      .then(() => this.#connected.signal.aborted ? undefined : dead.close()).catch(() => {});
    await this.#acceptSessions(client);
  }

  async #acceptSessions(client: ServiceBusClient): Promise<void> {
    const { signal } = this.#connected;
    const { topic, state } = this.#options;
    for (let early = 0; !signal.aborted;) {
      const accepting = this.#accept(client);
      if (await within(GRANTED_MS, accepting) === null) {
        // The client reports a refusal as "no session" if its reason comes a moment after it.
        if (++early < MAX_EARLY_ANSWERS) continue;
        const subject = `The subscription ${this.#subscription.name} of ${topic}`;
        throw new Refusal("MISCONFIGURED", `${subject} gives no session. It must be active and have sessions enabled.`);
      }
      early = this.#failures = 0;
      this.#refused = false;
      if (!signal.aborted) state.recover(this.#subscription);
      const session = await accepting;
      if (!session) continue;
      const held: Promise<void> = holdSession(session, this.#store, signal).then(() =>
        void this.#sessions.delete(held)
      );
      this.#sessions.add(held);
      if (this.#sessions.size >= MAX_SESSIONS) await Promise.race(this.#sessions);
    }
  }

  /** The next session that has messages and no reader, or `null` if none has come up in time. */
  #accept(client: ServiceBusClient): Promise<ServiceBusSessionReceiver | null> {
    const options = { ...AS_SENT, abortSignal: this.#connected.signal, maxAutoLockRenewalDurationInMs: RENEW_FOR_MS };
    const accepting = client.acceptNextSession(this.#options.topic, this.#subscription.name, options).catch((error) =>
      codeOf(error) === "ServiceTimeout" || codeOf(error) === "SessionCannotBeLocked" ? null : Promise.reject(error)
    );
    return inTime(accepting, LONG_POLL_MS + ANSWER_MS);
  }

  readonly #store: Store = (message) =>
    new Promise((stored) => {
      this.#unstored.push({ message, stored });
      this.#pump.wake();
    });

  async #storeBatch(): Promise<void> {
    const { name, receive } = this.#subscription;
    const { watch } = this.#options;
    const envelopes = this.#unstored.map(({ message }) => toEnvelope(message));
    if (envelopes.length === 0) return;
    watch.storing(name, envelopes);
    await receive!(envelopes).catch((error) => {
      this.#pump.wake();
      throw error;
    });
    if (this.#connected.signal.aborted) return;
    watch.stored(name);
    for (const { stored } of this.#unstored.splice(0, envelopes.length)) stored();
  }
}
