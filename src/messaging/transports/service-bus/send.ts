import type { ServiceBusSender } from "@azure/service-bus";
import type { Envelope } from "../../envelope.ts";
import { timeFor } from "../batch-time.ts";
import { UnsendableEvent } from "../unsendable.ts";
import { grantedBytes } from "./client-internals.ts";
import { inTime, isAboutMessage, messageOf } from "./failures.ts";
import { refusalOf, sessionOf, toMessage } from "./messages.ts";

export interface SendOptions {
  readonly abortSignal: AbortSignal;
  /** The events that the service has accepted. They are not sent again, and others are added. */
  readonly sent: Set<string>;
}

/** The most that the service takes in one transaction, which a batch to a partitioned topic is. */
const MAX_BATCH_COUNT = 100;

/**
 * Sends each session's events in order, and the sessions side by side. A batch holds one session, as a partitioned
 * topic demands.
 */
export async function sendAll(
  sender: ServiceBusSender,
  envelopes: readonly Envelope[],
  options: SendOptions,
): Promise<void> {
  await inTime(sender.createMessageBatch({ abortSignal: options.abortSignal }));
  for (const envelope of envelopes) {
    const reason = refusalOf(envelope, grantedBytes(sender), "the limit of the topic in Service Bus");
    if (reason) throw new UnsendableEvent(envelope, reason);
  }
  const unsent = (): Envelope[] => envelopes.filter(({ id }) => !options.sent.has(id));
  const sessions = [...Map.groupBy(unsent(), sessionOf).values()];
  const results = await Promise.allSettled(sessions.map((events) => sendInBatches(sender, events, options)));
  const errors = results.flatMap((result) => result.status === "rejected" ? [result.reason] : []);
  if (errors.length === 0) return;
  if (!errors.some(isAboutMessage)) throw errors[0];
  // The service does not say which message of a batch it means.
  for (const envelope of unsent()) {
    await sendOne(sender, envelope, options).catch((error) => {
      throw isAboutMessage(error)
        ? new UnsendableEvent(envelope, `Service Bus refuses it: ${messageOf(error)}`)
        : error;
    });
  }
}

async function sendInBatches(
  sender: ServiceBusSender,
  events: readonly Envelope[],
  options: SendOptions,
): Promise<void> {
  const { abortSignal, sent } = options;
  for (let at = 0; at < events.length;) {
    const batch = await inTime(sender.createMessageBatch({ abortSignal }));
    for (const envelope of events.slice(at, at + MAX_BATCH_COUNT)) if (!batch.tryAddMessage(toMessage(envelope))) break;
    // A batch repeats its first message's properties, and holds 1 MiB at most, so a large message goes without one.
    const taken = events.slice(at, at + Math.max(batch.count, 1));
    if (batch.count === 0) await sendOne(sender, taken[0], options);
    else await inTime(sender.sendMessages(batch, { abortSignal }), timeFor(taken));
    for (const { id } of taken) sent.add(id);
    at += taken.length;
  }
}

async function sendOne(
  sender: ServiceBusSender,
  envelope: Envelope,
  { abortSignal, sent }: SendOptions,
): Promise<void> {
  await inTime(sender.sendMessages(toMessage(envelope), { abortSignal }), timeFor([envelope]));
  sent.add(envelope.id);
}
