import { tenantColumn } from "@tenon/core";
import { bigint, customType, index, pgSchema, text, timestamp } from "drizzle-orm/pg-core";
import { type Line, STATUSES } from "./domain.ts";

type StoredLine = Omit<Line, "unitPriceCents"> & { unitPriceCents: string };

/** Lines never change and are always read with their order. JSON has no 64-bit integers, so prices are text. */
const lines = customType<{ data: readonly Line[]; driverData: string | StoredLine[] }>({
  dataType: () => "jsonb",
  toDriver: (lines) => JSON.stringify(lines.map((line) => ({ ...line, unitPriceCents: String(line.unitPriceCents) }))),
  fromDriver: (stored) =>
    (stored as StoredLine[]).map((line) => ({ ...line, unitPriceCents: BigInt(line.unitPriceCents) })),
});

export const orders = pgSchema("orders").table("orders", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  customerId: text("customer_id").notNull(),
  status: text("status", { enum: STATUSES }).notNull(),
  lines: lines("lines").notNull(),
  totalCents: bigint("total_cents", { mode: "bigint" }).notNull(),
  placedAt: timestamp("placed_at", { withTimezone: true }).notNull(),
}, (table) => [index("orders_of_customer").on(table.tenant, table.customerId, table.id)]);
