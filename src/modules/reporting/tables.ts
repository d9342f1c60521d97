import { tenantColumn } from "@tenon/core";
import { bigint, numeric, pgSchema, primaryKey, text } from "drizzle-orm/pg-core";

export const sales = pgSchema("reporting").table("sales", {
  tenant: tenantColumn(),
  /** Such as `2030-01-31`. As text it sorts the same, and any cursor can be compared with it. */
  day: text("day").notNull(),
  productId: text("product_id").notNull(),
  quantity: bigint("quantity", { mode: "bigint" }).notNull(),
  /** One order alone can fill 64 bits, and a sum that lost anything could not be counted down again. */
  revenueCents: numeric("revenue_cents", { mode: "bigint" }).notNull(),
}, (table) => [primaryKey({ columns: [table.tenant, table.day, table.productId] })]);
