// Every table and statement of Tenon's contender. The peers run the same ones, in peers/shared/sql.ts.
import { type Database, type Placeholders, prepared, type ReadDatabase } from "@tenon/core";
import { eq, sql } from "drizzle-orm";
import { integer, jsonb, pgSchema, text } from "drizzle-orm/pg-core";
import type { Line, Order, Product } from "../peers/shared/samples.ts";

const products = pgSchema("catalog").table("products", {
  id: text("id").primaryKey(),
  name: text("name").notNull(),
  description: text("description").notNull(),
  priceCents: integer("price_cents").notNull(),
  stock: integer("stock").notNull(),
});

const orders = pgSchema("orders").table("orders", {
  id: text("id").primaryKey(),
  customerId: text("customer_id").notNull(),
  status: text("status").notNull(),
  lines: jsonb("lines").$type<Line[]>().notNull(),
});

export const selectProducts: (db: ReadDatabase, values: { ids: string[] }) => Promise<Product[]> = prepared(
  (db, { ids }: Placeholders<{ ids: string[] }>) => db.select().from(products).where(sql`${products.id} = any(${ids})`),
);

export const selectOrder: (db: ReadDatabase, values: { id: string }) => Promise<Order[]> = prepared(
  (db, { id }: Placeholders<{ id: string }>) => db.select().from(orders).where(eq(orders.id, id)),
);

export function insertOrder(db: Database, order: Order): Promise<unknown> {
  return db.insert(orders).values(order);
}
