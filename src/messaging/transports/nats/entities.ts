import {
  AckPolicy,
  type ConsumerInfo,
  DeliverPolicy,
  DiscardPolicy,
  type JetStreamManager,
  RetentionPolicy,
  StorageType,
  type StreamConfig,
} from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { Subscription } from "../transport.ts";
import type { Names } from "./names.ts";
import { codeOf, NatsTrouble, NO_CONSUMER, NO_STREAM, STREAM_EXISTS } from "./troubles.ts";

export interface Layout {
  readonly names: Names;
  readonly subscriptions: readonly Subscription[];
  /** For streams that do not exist yet. */
  readonly replicas?: number;
  readonly maxBytes?: number;
}

/** How long an event that an instance has taken and not stored is kept from the others. */
export const ACK_WAIT_MS = 4000;
const MAX_ACK_PENDING = 500;
const TYPES_BYTES = 1 << 20;

/** The streams and durables of an application, as one connection has found or made them. It changes none that exists. */
export class Entities {
  readonly #manager: JetStreamManager;
  readonly #layout: Layout;
  readonly #created = new Map<string, string>();

  constructor(manager: JetStreamManager, layout: Layout) {
    this.#manager = manager;
    this.#layout = layout;
  }

  /** Makes whatever is missing. Answers with the configuration of the events' stream. */
  async declare(): Promise<StreamConfig> {
    const { names, subscriptions, maxBytes } = this.#layout;
    const events = await this.#stream(names.events, names.eventSubjects, {
      discard: DiscardPolicy.New,
      max_bytes: maxBytes,
    });
    await this.#stream(names.types, names.typeSubjects, {
      max_msgs_per_subject: 1,
      max_bytes: maxBytes && TYPES_BYTES,
    });
    const bound = await this.#subjects(names.typeSubjects);
    for (const { consumer, types } of subscriptions) {
      for (const binding of types.map((type) => names.binding(consumer, names.subject(type)))) {
        if (!bound.has(binding)) await this.#manager.jetstream().publish(binding);
      }
      this.#created.set(consumer, (await this.#durable(consumer)).created);
    }
    return events;
  }

  /**
   * The state of a consumer's durable.
   *
   * @throws NatsTrouble unless it is the one that was declared. A new durable starts after what is in the stream.
   */
  async progress(consumer: string): Promise<ConsumerInfo> {
    const { names } = this.#layout;
    const info = await this.#manager.consumers.info(names.events, names.durable(consumer))
      .catch(allowing(NO_CONSUMER, NO_STREAM));
    // To the millisecond, which is all that survives a restart.
    if (info && Date.parse(info.created) === Date.parse(this.#created.get(consumer) ?? info.created)) return info;
    throw new NatsTrouble(
      "ENTITY_MISSING",
      `The consumer ${names.durable(consumer)} of the stream ${names.events} was deleted, and will be made again.`,
    );
  }

  /** The types that any release has asked for on behalf of a consumer, as their `Names.binding`. */
  bindings(consumer: string): Promise<Set<string>> {
    const { names } = this.#layout;
    return this.#subjects(names.binding(consumer, names.eventSubjects));
  }

  /** At most this many events wait for a consumer. Its durable counts all types, and the stream all consumers. */
  async waiting(consumer: string): Promise<number> {
    const { names } = this.#layout;
    const { num_pending, num_ack_pending } = await this.progress(consumer);
    const { state } = await this.#manager.streams.info(names.events, { subjects_filter: names.eventSubjects });
    const bindings = await this.bindings(consumer);
    const own = Object.entries(state.subjects ?? {}).filter(([subject]) =>
      bindings.has(names.binding(consumer, subject))
    );
    return Math.min(num_pending + num_ack_pending, own.reduce((sum, [, count]) => sum + count, 0));
  }

  async #subjects(filter: string): Promise<Set<string>> {
    const { types } = this.#layout.names;
    const info = await this.#manager.streams.info(types, { subjects_filter: filter }).catch(allowing(NO_STREAM));
    if (!info) throw new NatsTrouble("ENTITY_MISSING", `The stream ${types} was deleted, and will be made again.`);
    return new Set(Object.keys(info.state.subjects ?? {}));
  }

  async #stream(name: string, subject: string, own: Partial<StreamConfig>): Promise<StreamConfig> {
    const { streams } = this.#manager;
    const wanted = {
      ...own,
      name,
      subjects: [subject],
      storage: StorageType.File,
      num_replicas: this.#layout.replicas,
    };
    const { config } = await streams.info(name).catch(allowing(NO_STREAM)) ??
      await streams.add(wanted).catch(allowing(STREAM_EXISTS)).catch(creating(`the stream ${name}`)) ??
      await streams.info(name);
    refuse(`The stream ${name}`, {
      [`the subject ${subject}`]: config.subjects?.includes(subject),
      "acknowledgements": !config.no_ack,
      "the retention limits": config.retention === RetentionPolicy.Limits,
    });
    return config;
  }

  /** It has no filter: NATS 2.9 allows only one subject, and two releases would overwrite each other's. */
  async #durable(consumer: string): Promise<ConsumerInfo> {
    const { consumers, streams } = this.#manager;
    const { names } = this.#layout;
    const [stream, name] = [names.events, names.durable(consumer)];
    const create = async (): Promise<ConsumerInfo> =>
      await consumers.add(stream, {
        durable_name: name,
        // Not "new", which a server that has lost the durable's state would read as a later place.
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: (await streams.info(stream)).state.last_seq + 1,
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(ACK_WAIT_MS),
        max_ack_pending: MAX_ACK_PENDING,
        max_waiting: 1,
      });
    const find = (): Promise<ConsumerInfo | undefined> => consumers.info(stream, name).catch(allowing(NO_CONSUMER));
    // Another process may make it first.
    const info = await find() ??
      await create().catch(async (error) => await find() ?? creating(`the consumer ${name}`)(error));
    const { config } = info;
    refuse(`The consumer ${name} of the stream ${stream}`, {
      "pull delivery of whole messages": !config.deliver_subject && !config.headers_only,
      "the ack policy explicit": config.ack_policy === AckPolicy.Explicit,
      "no filter": !config.filter_subjects && [names.eventSubjects, ">"].includes(config.filter_subject || ">"),
      "unlimited deliveries": (config.max_deliver ?? -1) <= 0,
      "no inactive threshold": !config.inactive_threshold,
    });
    return info;
  }
}

/** The settings by which a stream may drop events that a consumer has not yet taken. */
export function lossesOf({ max_age, max_bytes, max_msgs, max_msgs_per_subject, ...config }: StreamConfig): string[] {
  return Object.entries({
    "max_age": max_age > 0,
    "discard: old": config.discard !== DiscardPolicy.New && (max_bytes > 0 || max_msgs > 0),
    "max_msgs_per_subject": max_msgs_per_subject > 0 && !config.discard_new_per_subject,
    "storage: memory": config.storage === StorageType.Memory,
  }).flatMap(([setting, loses]) => loses ? [setting] : []);
}

function refuse(entity: string, needs: Record<string, boolean | undefined>): void {
  const unmet = Object.keys(needs).filter((need) => !needs[need]);
  if (unmet.length === 0) return;
  throw new NatsTrouble(
    "MISCONFIGURED",
    `${entity} must have ${unmet.join(" and ")}. Change or delete it, or choose another NATS_PREFIX.`,
  );
}

function allowing(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(codeOf(error))) throw error;
  };
}

/** The server's answers do not say what they are about. */
function creating(entity: string): (error: Error) => never {
  return (error) => {
    error.message = `Creating ${entity}: ${error.message}`;
    throw error;
  };
}
