import type { sales } from "./tables.ts";

type Row = typeof sales.$inferSelect;

const MAX_INT64 = 2n ** 63n - 1n;

/** The nearest that the contract can carry. A sum is negative if cancellations were counted before their sales. */
function toInt64(sum: bigint): bigint {
  return sum > MAX_INT64 ? MAX_INT64 : sum < -MAX_INT64 ? -MAX_INT64 : sum;
}

export function toMessage(row: Row): Row {
  return { ...row, revenueCents: toInt64(row.revenueCents) };
}
