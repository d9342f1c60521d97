import type { Database } from "@tenon/core";
import { eq, sql } from "drizzle-orm";
import { type Entry, EntryId } from "./domain.ts";
import { ledger, wallets } from "./tables.ts";

/** A user's balance, held until the transaction ends. A wallet is made at its first use. */
export async function lockBalance(db: Database, userId: string): Promise<bigint> {
  const [wallet] = await db.insert(wallets).values({ userId, balanceCents: 0n })
    .onConflictDoUpdate({ target: [wallets.tenant, wallets.userId], set: { userId } })
    .returning();
  return wallet.balanceCents;
}

/** The only way that a balance changes. */
export async function post(db: Database, entry: Entry): Promise<void> {
  await db.insert(ledger).values({ id: EntryId.create(), ...entry });
  await db.update(wallets)
    .set({ balanceCents: sql`${wallets.balanceCents} + ${entry.amountCents}` })
    .where(eq(wallets.userId, entry.userId));
}
