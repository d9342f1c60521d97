import type { ServiceBusAdministrationClient } from "@azure/service-bus";
import type { Address } from "./address.ts";
import { hangUp } from "./client-internals.ts";
import { openClient } from "./clients.ts";
import { ANSWER_MS, inTime } from "./failures.ts";

interface WaitingOptions {
  readonly address: Address;
  readonly admin: ServiceBusAdministrationClient | undefined;
  readonly topic: string;
}

const MAX_PEEKED = 250;

/** How many messages a subscription and its dead-letter queue hold. Without the Manage right, it counts the first few. */
export async function countWaiting(name: string, { address, admin, topic }: WaitingOptions): Promise<number> {
  const abortSignal = AbortSignal.timeout(ANSWER_MS);
  const counts = await admin?.getSubscriptionRuntimeProperties(topic, name, { abortSignal }).catch(() => undefined);
  if (counts) return counts.activeMessageCount + counts.deadLetterMessageCount;
  const client = openClient(address);
  try {
    const peek = (subQueueType?: "deadLetter"): Promise<unknown[]> =>
      client.createReceiver(topic, name, { subQueueType }).peekMessages(MAX_PEEKED);
    return (await inTime(Promise.all([peek(), peek("deadLetter")]))).flat().length;
  } finally {
    await hangUp(client);
  }
}
