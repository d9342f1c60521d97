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

export interface Wallet {
  readonly userId: string;
  readonly balanceCents: bigint;
  /** The sum of its credits, which is what the balance would be if every order were refunded. */
  readonly creditedCents: bigint;
}

const MAX_BALANCE_CENTS = 2n ** 63n - 1n;

/** A refund cannot be refused, so a credit must leave room for all that may come back. */
export function credit({ userId, creditedCents }: Wallet, amountCents: bigint): Result<Entry> {
  if (creditedCents + amountCents <= MAX_BALANCE_CENTS) return ok({ userId, kind: "CREDIT", amountCents });
  const message = "is more than the wallet could hold if its orders were refunded";
  return invalid([{ path: "amountCents", code: "BALANCE_TOO_LARGE", message }]);
}

/** A wallet is never overdrawn. */
export function canPay({ balanceCents }: Wallet, amountCents: bigint): boolean {
  return balanceCents >= amountCents;
}
