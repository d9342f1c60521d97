import type { ServiceBusReceiver } from "@azure/service-bus";
import type { Logger } from "../../../mediator/observe/log.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import { messageOf } from "./failures.ts";
import type { Store } from "./session.ts";

interface RescueOptions {
  readonly consumer: string;
  readonly store: Store;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

const BATCH_SIZE = 200;
const WAIT_MS = 60_000;
const PAUSE_MS = 5000;
const LOG_EVERY_MS = 60_000;

/**
 * Moves what the service has given up on into the inbox, where it is applied late instead of never: a message without
 * a session id, one that has expired, and one whose readers lost their lock too often.
 */
export async function rescueDeadLetters(receiver: ServiceBusReceiver, options: RescueOptions): Promise<void> {
  const { consumer, store, log, signal } = options;
  const quietUntil = new Map<string | undefined, number>();
  for (let failures = 0; !signal.aborted;) {
    try {
      const messages = await receiver.receiveMessages(BATCH_SIZE, { maxWaitTimeInMs: WAIT_MS, abortSignal: signal });
      failures = 0;
      await Promise.all(messages.map(store));
      for (const [cause, { length: count }] of Map.groupBy(messages, (message) => message.deadLetterReason)) {
        if (performance.now() < (quietUntil.get(cause) ?? 0)) continue;
        quietUntil.set(cause, performance.now() + LOG_EVERY_MS);
        log.warn("Events from a dead-letter queue of Service Bus are applied out of order", { consumer, cause, count });
      }
      if (!signal.aborted) await Promise.all(messages.map((message) => receiver.completeMessage(message)));
    } catch (error) {
      // What also keeps the subscription itself from being read has ended this by the third time.
      if (++failures === 3 && !signal.aborted) {
        log.warn("A dead-letter queue of Service Bus cannot be read", { consumer, cause: messageOf(error) });
      }
      await sleep(PAUSE_MS, signal);
    }
  }
}
