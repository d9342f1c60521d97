import { createInbox, type Msg, nanos, type NatsConnection, type Subscription } from "@nats-io/transport-node";
import { within } from "../../../mediator/time/sleep.ts";
import { ACK_WAIT_MS } from "./entities.ts";
import { ANSWER_MS, type Session } from "./link.ts";
import { NatsTrouble } from "./troubles.ts";

export interface Delivery {
  /** Its place in the stream. */
  readonly seq: number;
  /** When the stream took it, in nanoseconds. */
  readonly time: string;
  readonly message: Msg;
}

/** Long enough for what a dead instance had taken to be delivered again within one turn. */
const TURN_MS = ACK_WAIT_MS + 1000;
const TURN_MESSAGES = 1_000_000;
const TURN_BYTES = 16 << 20;
/** Beside its headers and body, a message counts with its subjects. */
const SUBJECT_BYTES = 8192;

/**
 * One request for a durable's messages, which ends after some seconds or bytes. A durable takes one request at a time,
 * so one instance reads and the others stand by. The client's `fetch` would ask for heartbeats, and newer servers then
 * do not say that another instance has the turn.
 */
export class Turn {
  /** Delivered and not yet stored, by their place in the stream. */
  readonly held = new Map<number, Delivery>();
  /** Why no more will come: it ran its course, another instance has the turn, the server gave no word, or an error. */
  end: "over" | "taken" | "silent" | Error | undefined;
  readonly #connection: NatsConnection;
  readonly #inbox: Subscription;
  readonly #release: () => void;
  #changed = Promise.withResolvers<void>();

  constructor(
    { connection, onDenied }: Session,
    { stream, durable }: { stream: string; durable: string },
  ) {
    const subject = `$JS.API.CONSUMER.MSG.NEXT.${stream}.${durable}`;
    const request = {
      batch: TURN_MESSAGES,
      max_bytes: Math.max(TURN_BYTES, (connection.info?.max_payload ?? 0) + SUBJECT_BYTES),
      expires: nanos(TURN_MS),
    };
    this.#connection = connection;
    this.#inbox = connection.subscribe(createInbox(), {
      callback: (error, message) => error ? this.#stop(error) : this.#take(message),
    });
    connection.publish(subject, JSON.stringify(request), { reply: this.#inbox.getSubject() });
    const timer = setTimeout(() => this.#stop("silent"), TURN_MS + ANSWER_MS);
    onDenied.set(subject, (error) => this.#stop(error));
    this.#release = () => {
      clearTimeout(timer);
      onDenied.delete(subject);
    };
  }

  /** Resolves at the next delivery, at the end, or after `ms`. */
  async changed(ms: number = TURN_MS): Promise<void> {
    if (!this.end) await within(ms, (this.#changed = Promise.withResolvers()).promise);
  }

  inOrder(): Delivery[] {
    return [...this.held.values()].sort((a, b) => a.seq - b.seq);
  }

  /** Ends it, and lets the next turn have at once what this one holds. */
  readonly giveBack = (): void => {
    this.#stop("over");
    if (!this.#connection.isClosed()) this.inOrder().forEach(({ message }) => message.respond("-NAK"));
    this.held.clear();
  };

  #stop(end: NonNullable<Turn["end"]>): void {
    if (this.end) return;
    this.end = end;
    this.#release();
    this.#inbox.unsubscribe();
    this.#changed.resolve();
  }

  #take(message: Msg): void {
    if (!message.reply) return this.#stop(endOf(message));
    // $JS.ACK.<stream>.<durable>.<deliveries>.<seq>.<delivery>.<time>.<left>, or the same after a domain and an account.
    const tokens = message.reply.split(".");
    const [seq, , time] = tokens.slice(tokens.length === 9 ? 5 : 7);
    this.held.set(Number(seq), { seq: Number(seq), time, message });
    this.#changed.resolve();
  }
}

function endOf({ headers }: Msg): NonNullable<Turn["end"]> {
  const { code, description = "" } = headers ?? {};
  if (code === 408 || /Exceeds MaxBytes|Batch Completed/i.test(description)) return "over";
  if (/MaxWaiting/i.test(description)) return "taken";
  if (code === 503 || /Deleted|Leadership|Shutdown/i.test(description)) return "silent";
  return new NatsTrouble("MISCONFIGURED", `A request for events is refused with "${code} ${description}"`);
}
