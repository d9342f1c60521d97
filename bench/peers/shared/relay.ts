// Tenon relays its outbox while it serves, so a peer must drain its own too, or it would do less work per mutation.
import { log } from "./operation.ts";
import { OUTBOX_BATCH, takeOutbox } from "./sql.ts";

let running = false;
let woken = false;

/** Call it after a commit. One batch is taken at a time, and a wake during a batch causes one more. */
export function wakeRelay(): void {
  woken = true;
  if (running) return;
  running = true;
  drain().catch((error) => log.error(error, "Draining the outbox failed"));
}

async function drain(): Promise<void> {
  try {
    while (woken) {
      woken = false;
      if ((await takeOutbox()).length === OUTBOX_BATCH) woken = true;
    }
  } finally {
    running = false;
  }
}
