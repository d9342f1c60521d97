import { setTimeout as sleep } from "node:timers/promises";

/** Asks again and again until `condition` holds. Rejects after `limitMs`. */
export async function waitFor(
  what: string,
  condition: () => boolean | Promise<boolean>,
  limitMs = 180_000,
): Promise<void> {
  for (const end = Date.now() + limitMs; !await condition(); await sleep(50)) {
    if (Date.now() > end) throw new Error(`Gave up waiting for ${what}`);
  }
}
