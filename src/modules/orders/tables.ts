import { sagaTable, tenantColumn } from "@tenon/core";
import { bigint, customType, index, pgSchema, text, timestamp } from "drizzle-orm/pg-core";
import { type Line, REJECTIONS, STATUSES } from "./domain.ts";

type StoredLine = Omit<Line, "unitPriceCents"> & { unitPriceCents: string };

/** Lines never change and are always read with their order. JSON has no 64-bit integers, so prices are text. */
const lines = customType<{ data: readonly Line[]; driverData: string | StoredLine[] }>({
  dataType: () => "jsonb",
  toDriver: (lines) => JSON.stringify(lines.map((line) => ({ ...line, unitPriceCents: String(line.unitPriceCents) }))),
  fromDriver: (stored) =>
    (stored as StoredLine[]).map((line) => ({ ...line, unitPriceCents: BigInt(line.unitPriceCents) })),
});

const schema = pgSchema("orders");

export const orders = schema.table("orders", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  customerId: text("customer_id").notNull(),
  status: text("status", { enum: STATUSES }).notNull(),
  rejectionReason: text("rejection_reason", { enum: REJECTIONS }),
  lines: lines("lines").notNull(),
  totalCents: bigint("total_cents", { mode: "bigint" }).notNull(),
  placedAt: timestamp("placed_at", { withTimezone: true }).notNull(),
}, (table) => [index("orders_of_customer").on(table.tenant, table.customerId, table.id)]);

export interface Checkout {
  readonly customerId: string;
  readonly totalCents: string;
}

export const checkouts = sagaTable<Checkout>(schema, "checkouts");
