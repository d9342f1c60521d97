import { tenantColumn } from "@tenon/core";
import { sql } from "drizzle-orm";
import { bigint, check, pgSchema, primaryKey, text, timestamp, unique } from "drizzle-orm/pg-core";
import { KINDS } from "./domain.ts";

const schema = pgSchema("payments");

export const wallets = schema.table("wallets", {
  tenant: tenantColumn(),
  userId: text("user_id").notNull(),
  balanceCents: bigint("balance_cents", { mode: "bigint" }).notNull(),
  creditedCents: bigint("credited_cents", { mode: "bigint" }).notNull(),
}, (table) => [primaryKey({ columns: [table.tenant, table.userId] }), check("not_overdrawn", sql`balance_cents >= 0`)]);

/** A trigger refuses every update and delete. */
export const ledger = schema.table("ledger", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  userId: text("user_id").notNull(),
  kind: text("kind", { enum: KINDS }).notNull(),
  amountCents: bigint("amount_cents", { mode: "bigint" }).notNull(),
  orderId: text("order_id"),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
}, (table) => [unique().on(table.orderId, table.kind)]);

/** The webhooks that have credited a wallet. All tenants share it, since no signature covers the tenant. */
export const webhooks = schema.table("webhooks", {
  id: text("id").primaryKey(),
  receivedAt: timestamp("received_at", { withTimezone: true }).notNull().defaultNow(),
});
