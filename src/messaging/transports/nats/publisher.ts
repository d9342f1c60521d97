import { MsgHdrsImpl } from "@nats-io/transport-node";
import { toHeaders } from "../../cloud-events/write.ts";
import type { Envelope } from "../../envelope.ts";
import { timeFor } from "../batch-time.ts";
import type { BrokerState } from "../broker-state.ts";
import { tooLarge, UnsendableEvent } from "../unsendable.ts";
import type { Layout } from "./entities.ts";
import type { Session } from "./link.ts";
import { trim } from "./trim.ts";
import { codeOf, diagnose, isUnanswered, MESSAGE_TOO_LARGE, NatsTrouble } from "./troubles.ts";

interface Limit {
  readonly bytes: number;
  readonly name: string;
}

/** What a stream counts for a message beside its headers and body, with the longest subject. */
const RECORD_BYTES = 400;
/** A refused batch comes again at each poll, unless another instance has sent it meanwhile. */
const REFUSAL_MS = 30_000;

/**
 * Sends events to the stream. JetStream may refuse one message and take the next, so an event is sent only when the one
 * before it with the same key has been confirmed. Different keys go side by side.
 *
 * Messages have no `Nats-Msg-Id`. The inbox drops copies, and the stream would also drop one that is needed.
 */
export class Publisher {
  readonly #layout: Layout;
  readonly #state: BrokerState;
  #limit: Limit = { bytes: 1 << 20, name: "the default max_payload of NATS" };
  /** What the stream has taken of a batch that failed. Copies would use up the room that the rest is waiting for. */
  #taken = new Set<string>();
  #refusal: ReturnType<typeof setTimeout> | undefined;

  constructor(layout: Layout, state: BrokerState) {
    this.#layout = layout;
    this.#state = state;
  }

  /** Learns the limits of a new session, which then hold until the next. */
  prepare({ connection, stream: { name, max_msg_size, max_bytes } }: Session): void {
    this.#taken = new Set();
    this.#limit = [
      { bytes: max_msg_size, name: `the max_msg_size of the stream ${name}` },
      { bytes: max_bytes - RECORD_BYTES, name: `the room for one in the max_bytes of the stream ${name}` },
    ].reduce(
      (least, limit) => limit.bytes > 0 && limit.bytes < least.bytes ? limit : least,
      { bytes: connection.info!.max_payload, name: "the max_payload of NATS" },
    );
  }

  refuses(envelope: Envelope, headers: Record<string, string> = toHeaders(envelope, "nats")): string | undefined {
    // Headers are ASCII, so their characters are their bytes.
    let bytes = "NATS/1.0\r\n\r\n".length + envelope.payload.length;
    for (const name in headers) bytes += name.length + headers[name].length + ": \r\n".length;
    return tooLarge(bytes, this.#limit.bytes, this.#limit.name);
  }

  async publish(session: Session, envelopes: readonly Envelope[]): Promise<void> {
    const taken = this.#taken = this.#taken.intersection(new Set(envelopes.map(({ id }) => id)));
    const types = new Set(envelopes.map(({ type }) => type));
    const readers = this.#layout.subscriptions.filter((each) => each.types.some((type) => types.has(type)));
    try {
      await this.#sendAll(session, envelopes, taken).catch(async (error) => {
        if (diagnose(error)[0] !== "FULL" || !await trim(session)) throw error;
        await this.#sendAll(session, envelopes, taken);
      });
      // Afterwards, since a durable that is there now and was there before has seen the whole batch.
      await Promise.all(readers.map(({ consumer }) => session.entities.progress(consumer)));
    } catch (error) {
      if (!(error instanceof UnsendableEvent)) this.#report(session, error);
      throw error;
    }
    taken.clear();
    clearTimeout(this.#refusal);
    this.#state.recover(this);
  }

  close(): void {
    clearTimeout(this.#refusal);
  }

  async #sendAll(session: Session, envelopes: readonly Envelope[], taken: Set<string>): Promise<void> {
    const timeout = Math.ceil(timeFor(envelopes));
    const lanes = Map.groupBy(envelopes.filter(({ id }) => !taken.has(id)), ({ tenant, key }) => `${tenant} ${key}`);
    const outcomes = await Promise.allSettled(
      lanes.values().map(async (lane) => {
        for (const envelope of lane) {
          await this.#send(session, envelope, timeout);
          taken.add(envelope.id);
        }
      }),
    );
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  async #send({ manager }: Session, envelope: Envelope, timeout: number): Promise<void> {
    const { names } = this.#layout;
    const plain = toHeaders(envelope, "nats");
    const reason = this.refuses(envelope, plain);
    if (reason) throw new UnsendableEvent(envelope, reason);
    try {
      const headers = MsgHdrsImpl.fromRecord(plain);
      await manager.jetstream().publish(names.subject(envelope.type), envelope.payload, { headers, timeout });
    } catch (error) {
      if (MESSAGE_TOO_LARGE.includes(codeOf(error))) {
        throw new UnsendableEvent(envelope, `the stream ${names.events} answers "${(error as Error).message}"`);
      }
      if (!isUnanswered(error)) throw error;
      // Nobody has answered, which is also so while a cluster chooses a leader.
      await manager.streams.info(names.events).catch((cause) => {
        const [trouble, text] = diagnose(cause);
        throw new NatsTrouble(trouble, `The stream ${names.events} takes no events: ${text}`);
      });
      throw new NatsTrouble("UNREACHABLE", `The stream ${names.events} does not answer`);
    }
  }

  /** A refusal keeps the connection: its readers are what makes room in a full stream. */
  #report(session: Session, error: unknown): void {
    const [trouble, cause] = diagnose(error);
    if (session.ended.aborted) return;
    if (trouble === "UNREACHABLE" || trouble === "ENTITY_MISSING") return session.drop(error);
    this.#state.fail(trouble, cause, this);
    clearTimeout(this.#refusal);
    this.#refusal = setTimeout(() => this.#state.recover(this), REFUSAL_MS);
  }
}
