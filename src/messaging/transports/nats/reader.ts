import type { Msg } from "@nats-io/transport-node";
import type { Logger } from "../../../mediator/observe/log.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import { readMessage } from "../../cloud-events/read.ts";
import type { Envelope } from "../../envelope.ts";
import type { BrokerState } from "../broker-state.ts";
import type { StoreWatch } from "../store-watch.ts";
import type { Receive } from "../transport.ts";
import { ANSWER_MS, type Session } from "./link.ts";
import type { Names } from "./names.ts";
import { diagnose } from "./troubles.ts";
import { type Delivery, Turn } from "./turn.ts";

interface ReaderOptions {
  readonly consumer: string;
  readonly types: readonly string[];
  readonly receive: Receive;
  readonly names: Names;
  readonly state: BrokerState;
  readonly watch: StoreWatch;
  readonly log: Logger;
}

const STAND_BY_MS = 500;
const RETRY_MS = 250;
const [FIRST_LOOK_MS, LAST_LOOK_MS] = [10, 200];

/**
 * Moves one durable's events into the inbox, in batches and in order. JetStream delivers later messages while earlier
 * ones are still with another instance, or lost on the way. So a message is stored only when all before it are known to
 * be, and acknowledged after that. The order never rests on a lock or on time.
 */
export class Reader {
  readonly #options: ReaderOptions;
  /** The subjects that the consumer is known to take. */
  readonly #wanted: Set<string>;

  constructor(options: ReaderOptions) {
    this.#options = options;
    this.#wanted = new Set(options.types.map((type) => options.names.subject(type)));
  }

  /** Reads until `signal` aborts, as it must when the session ends. It never rejects. */
  async read(session: Session, signal: AbortSignal): Promise<void> {
    const { consumer, names, state } = this.#options;
    while (!signal.aborted) {
      try {
        const turn = new Turn(session, { stream: names.events, durable: names.durable(consumer) });
        await this.#work(session, turn, signal);
        if (signal.aborted) return;
        if (turn.end instanceof Error) throw turn.end;
        if (turn.end === "silent") await session.entities.progress(consumer);
        else state.recover(this);
        if (turn.end !== "over") await sleep(STAND_BY_MS, signal);
      } catch (error) {
        if (signal.aborted) return;
        const [trouble, cause] = diagnose(error);
        if (trouble === "UNREACHABLE" || trouble === "ENTITY_MISSING") return session.drop(error);
        state.fail(trouble, `Reading for ${consumer}: ${cause}`, this);
        await sleep(STAND_BY_MS, signal);
      }
    }
  }

  async #work(session: Session, turn: Turn, signal: AbortSignal): Promise<void> {
    const { held } = turn;
    // Everything up to here is stored. It is learned anew in each turn, since the stream may have begun again.
    let stored = 0;
    signal.addEventListener("abort", turn.giveBack);
    try {
      for (let lookMs = FIRST_LOOK_MS; !signal.aborted && (!turn.end || held.size > 0);) {
        if (held.size === 0) {
          await turn.changed();
          continue;
        }
        let batch = following(turn, stored);
        if (batch.length === 0) batch = following(turn, stored = await this.#clearUpTo(session, turn, stored));
        if (batch.length === 0) {
          if (turn.end) return;
          await sleep(lookMs, signal);
          lookMs = Math.min(lookMs * 2, LAST_LOOK_MS);
          continue;
        }
        await this.#store(await this.#envelopesOf(session, batch), signal);
        stored = Math.max(stored, batch.at(-1)!.seq);
        for (const { seq } of batch) held.delete(seq);
        await acknowledge(session, batch);
        this.#options.state.recover(this);
        lookMs = FIRST_LOOK_MS;
      }
    } finally {
      signal.removeEventListener("abort", turn.giveBack);
      turn.giveBack();
    }
  }

  /** Asks the server up to where every message is stored or held in this turn. */
  async #clearUpTo(session: Session, { held }: Turn, stored: number): Promise<number> {
    const { ack_floor, delivered, num_ack_pending } = await session.entities.progress(this.#options.consumer);
    // The stream has gaps where messages were deleted. They hide nothing if all that is unacknowledged is here.
    const here = [...held.keys()].filter((seq) => seq > ack_floor.stream_seq && seq <= delivered.stream_seq);
    return Math.max(stored, ack_floor.stream_seq, here.length >= num_ack_pending ? Math.max(0, ...here) : 0);
  }

  /** Those that the consumer takes, in this release or another. The inbox keeps the latter for an instance that can. */
  async #envelopesOf(session: Session, batch: readonly Delivery[]): Promise<Envelope[]> {
    const { consumer, names } = this.#options;
    const others = new Set(batch.map(({ message }) => message.subject)).difference(this.#wanted);
    if (others.size > 0) {
      // Asked after they have arrived, so a type that was bound before they were published is never missed.
      const bindings = await session.entities.bindings(consumer);
      for (const subject of others) if (bindings.has(names.binding(consumer, subject))) this.#wanted.add(subject);
    }
    return batch.filter(({ message }) => this.#wanted.has(message.subject)).map((each) => toEnvelope(each, names));
  }

  async #store(envelopes: readonly Envelope[], signal: AbortSignal): Promise<void> {
    if (envelopes.length === 0) return;
    const { consumer, receive, watch, log } = this.#options;
    for (let failures = 0;; failures++) {
      signal.throwIfAborted();
      watch.storing(consumer, envelopes);
      try {
        await receive(envelopes);
        if (failures > 0) log.info(`Storing events for ${consumer} works again`);
        if (!signal.aborted) watch.stored(consumer);
        return;
      } catch (error) {
        if (failures === 0 && !signal.aborted) {
          log.warn(`Storing events for ${consumer} failed, and will be tried again`, { error });
        }
        await sleep(RETRY_MS, signal);
      }
    }
  }
}

/** Those up to `clear`, and then for as long as no message is missing. */
function following(turn: Turn, clear: number): Delivery[] {
  const batch: Delivery[] = [];
  for (const delivery of turn.inOrder()) {
    if (delivery.seq > clear + 1) break;
    batch.push(delivery);
    clear = Math.max(clear, delivery.seq);
  }
  return batch;
}

/** It waits for the last one's answer, which tells of a missing permission and keeps the durable's state current. */
async function acknowledge({ connection }: Session, batch: readonly Delivery[]): Promise<void> {
  for (const { message } of batch.slice(0, -1)) message.respond();
  await connection.request(batch.at(-1)!.message.reply!, undefined, { timeout: ANSWER_MS });
}

function toEnvelope({ message, seq, time }: Delivery, names: Names): Envelope {
  const headers = headersOf(message);
  const id = headers["Nats-Msg-Id"]?.[0] || `nats-${time}-${seq}`;
  return readMessage({ body: message.data, headers, type: names.typeOf(message.subject), id }, "nats");
}

function headersOf(message: Msg): Record<string, string[]> {
  try {
    return Object.fromEntries(message.headers ?? []);
  } catch {
    // The client gives no header at all if one has an odd name, and has no public way to their bytes.
    const { _rdata: bytes, _msg: frame } = message as { _rdata?: Uint8Array; _msg?: { hdr: number } };
    const lines = new TextDecoder().decode(bytes?.subarray(0, frame?.hdr)).matchAll(/\r\n([^:\r\n]+):([^\r\n]*)/g);
    return Object.fromEntries(lines.map(([, name, value]) => [name, [value.trim()]]));
  }
}
