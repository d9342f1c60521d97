import { idType, invalid, ok, type Result } from "@tenon/core";

export const EntryId = idType("entry");
export const UserId = idType("user");

export const KINDS = ["CREDIT", "CHARGE", "REFUND"] as const;

/** One line of the ledger. A wallet's balance is the sum of its entries. */
export interface Entry {
  readonly userId: string;
  readonly kind: typeof KINDS[number];
  /** Negative for a charge. */
  readonly amountCents: bigint;
  readonly orderId?: string;
}

/** Half of what 64 bits hold, which leaves room for refunds. */
const MAX_BALANCE_CENTS = 2n ** 62n;

export function credit(userId: string, balanceCents: bigint, amountCents: bigint): Result<Entry> {
  if (balanceCents + amountCents <= MAX_BALANCE_CENTS) return ok({ userId, kind: "CREDIT", amountCents });
  return invalid([{ path: "amountCents", code: "BALANCE_TOO_LARGE", message: "is more than the wallet can hold" }]);
}

/** A wallet is never overdrawn. */
export function canPay(balanceCents: bigint, amountCents: bigint): boolean {
  return balanceCents >= amountCents;
}
