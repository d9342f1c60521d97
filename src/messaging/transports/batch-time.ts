import type { Envelope } from "../envelope.ts";

/** How long publishing or storing a batch may take, while other instances wait: 5 s, and one more for each MiB. */
export function timeFor(batch: readonly Envelope[]): number {
  return 5000 + batch.reduce((bytes, { payload }) => bytes + payload.length, 0) / 2 ** 20 * 1000;
}
