import { tenantColumn } from "@tenon/core";
import { bigint, pgSchema, primaryKey, text } from "drizzle-orm/pg-core";

export const sales = pgSchema("reporting").table("sales", {
  tenant: tenantColumn(),
  /** Such as `2030-01-31`. As text it sorts the same, and any cursor can be compared with it. */
  day: text("day").notNull(),
  productId: text("product_id").notNull(),
  quantity: bigint("quantity", { mode: "bigint" }).notNull(),
  revenueCents: bigint("revenue_cents", { mode: "bigint" }).notNull(),
}, (table) => [primaryKey({ columns: [table.tenant, table.day, table.productId] })]);
