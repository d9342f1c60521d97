import type { ServiceBusReceivedMessage, ServiceBusSessionReceiver } from "@azure/service-bus";
import { sleep } from "../../../mediator/time/sleep.ts";
import { isOwnSession } from "./messages.ts";

/** Resolves once the message is stored. Messages are stored in the order of the calls. */
export type Store = (message: ServiceBusReceivedMessage) => Promise<void>;

const PREFETCH = 200;
/** How long a session is kept without a message. Another sender's is mostly for one key, and others wait behind it. */
const [OWN_IDLE_MS, FOREIGN_IDLE_MS] = [10_000, 200];
/** Then a busy session makes room for those that wait, long before the client would stop renewing its lock. */
const MAX_HOLD_MS = 60_000;
const PAUSE_AFTER_LOSS_MS = 250;

/**
 * Stores a session's messages and completes them, until it is idle or its lock is lost. It abandons none: whoever gets
 * the session next gets the rest in order, and closing does not count as a delivery.
 */
export async function holdSession(
  session: ServiceBusSessionReceiver,
  store: Store,
  signal: AbortSignal,
): Promise<void> {
  const lost = new AbortController();
  const idleMs = isOwnSession(session.sessionId) ? OWN_IDLE_MS : FOREIGN_IDLE_MS;
  const endAt = performance.now() + MAX_HOLD_MS;
  let idleAt = performance.now() + OWN_IDLE_MS;
  let unsettled = 0;
  const processMessage = async (message: ServiceBusReceivedMessage): Promise<void> => {
    // Returning would ask the service for one more.
    if (performance.now() >= endAt) return await new Promise(() => {});
    unsettled++;
    await store(message);
    if (!signal.aborted) await session.completeMessage(message).catch(() => lost.abort());
    unsettled--;
    idleAt = performance.now() + idleMs;
  };
  try {
    session.subscribe(
      { processMessage, processError: () => Promise.resolve(lost.abort()) },
      { autoCompleteMessages: false, maxConcurrentCalls: PREFETCH },
    );
  } catch {
    lost.abort();
  }
  while (!signal.aborted && !lost.signal.aborted && (unsettled > 0 || performance.now() < Math.min(idleAt, endAt))) {
    await sleep(Math.min(idleMs, 1000), signal, lost.signal);
  }
  if (lost.signal.aborted) await sleep(PAUSE_AFTER_LOSS_MS, signal);
  // Otherwise it is closed with its connection.
  if (!signal.aborted) await session.close().catch(() => {});
}
