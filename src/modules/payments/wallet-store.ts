import { type Database, ok, type Result } from "@tenon/core";
import { eq, sql } from "drizzle-orm";
import { credit, type Entry, EntryId, type Wallet } from "./domain.ts";
import { ledger, wallets } from "./tables.ts";

/** A user's wallet, held until the transaction ends. It is made at its first use. */
export async function lockWallet(db: Database, userId: string): Promise<Wallet> {
  const [wallet] = await db.insert(wallets).values({ userId, balanceCents: 0n, creditedCents: 0n })
    .onConflictDoUpdate({ target: [wallets.tenant, wallets.userId], set: { userId } })
    .returning();
  return wallet;
}

/** The only way that a balance changes. */
export async function post(db: Database, entry: Entry): Promise<void> {
  await db.insert(ledger).values({ id: EntryId.create(), ...entry });
  await db.update(wallets)
    .set({
      balanceCents: sql`${wallets.balanceCents} + ${entry.amountCents}`,
      creditedCents: sql`${wallets.creditedCents} + ${entry.kind === "CREDIT" ? entry.amountCents : 0n}`,
    })
    .where(eq(wallets.userId, entry.userId));
}

/** Gives the new balance. */
export async function addCredit(db: Database, userId: string, amountCents: bigint): Promise<Result<bigint>> {
  const wallet = await lockWallet(db, userId);
  const entry = credit(wallet, amountCents);
  if (!entry.ok) return entry;
  await post(db, entry.value);
  return ok(wallet.balanceCents + amountCents);
}
