import type { Logger } from "../../mediator/observe/log.ts";
import type { Awaitable } from "../../mediator/values/result.ts";
import type { Envelope } from "../envelope.ts";

/** Stores events durably. Storing one twice does no harm. */
export type Receive = (envelopes: readonly Envelope[]) => Promise<void>;

export interface Subscription {
  /** Such as `catalog.stock`. */
  readonly consumer: string;
  readonly types: readonly string[];
  /**
   * Present where this process hosts the consumer. Call it for one batch at a time, in the order of publishing, and
   * acknowledge a batch only after it has resolved. If it rejects, call it again with the same batch.
   */
  readonly receive?: Receive;
}

/** Why a broker cannot be used. Anyone may read it in the health report. */
export type BrokerTrouble = "UNREACHABLE" | "CREDENTIALS_REFUSED" | "ENTITY_MISSING" | "MISCONFIGURED" | "FULL";

/** Carries events from the outbox to the consumers' inboxes. Retries, ordering and dead letters are not its job. */
export interface Transport {
  /**
   * Resolves once every subscription of each event's type is sure to get it, also one whose process is not running.
   * If it rejects, the same batch is published again later, but for the event that an `UnsendableEvent` names, which
   * becomes a dead letter. `storeHere` puts events straight into the inboxes of the outbox's own database.
   */
  publish(envelopes: readonly Envelope[], storeHere: Receive): Promise<void>;
  /** Whether it can publish. */
  isUp(): boolean;
  /** Whether it takes this process's share of the subscriptions. The probes report the broker as down if not. */
  isReceiving?(): boolean;
  /** Why it cannot publish or receive, if it knows. */
  trouble?(): BrokerTrouble | undefined;
  /**
   * Why the broker would never take this event, such as "it has 9 bytes as a message, and the limit of X is 8". It is
   * asked at every `emit`, also while the broker is down, so it answers from what it knows.
   */
  refuses?(envelope: Envelope): string | undefined;
  /**
   * How many events the broker holds for a consumer, with those that are delivered and not acknowledged if it can count
   * them. `tenon events drained` asks a transport that receives nothing.
   */
  waiting?(consumer: string): Promise<number>;
  /** What spans say of it, in OpenTelemetry's terms. */
  readonly telemetry?: {
    /** `messaging.system`, such as `rabbitmq`. */
    readonly system: string;
    /** `messaging.destination.name`: the topic or subject that events of this type are sent to. */
    destination(type: string): string;
  };
  close(): Promise<void>;
}

export interface TransportOptions {
  /** Every consumer of the application, wherever it runs. */
  readonly subscriptions: readonly Subscription[];
  readonly log: Logger;
  /**
   * Whether the inboxes can be written to now. It answers within 4 s. A broker that gives a subscription to one process
   * at a time should give it to another meanwhile.
   */
  canStore?(): Promise<boolean>;
}

/** It should resolve even while its broker is down, since events wait in the outbox until then. */
export type TransportFactory = (options: TransportOptions) => Awaitable<Transport>;

/** The default: outbox and inboxes are in one database, and an event moves between them in one transaction. */
export const databaseTransport: TransportFactory = () => ({
  publish: (envelopes, storeHere) => storeHere(envelopes),
  isUp: () => true,
  telemetry: { system: "postgresql", destination: (type) => type },
  close: () => Promise.resolve(),
});
