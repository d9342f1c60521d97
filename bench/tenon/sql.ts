// Every table and statement of Tenon's contender. The peers run the same ones, in peers/shared/sql.ts.
import type { Database, ReadDatabase } from "@tenon/core";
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

export function selectProducts(db: ReadDatabase, ids: string[]): Promise<Product[]> {
  return db.select().from(products).where(sql`${products.id} = any(${sql.param(ids)})`);
}

export function selectOrder(db: ReadDatabase, id: string): Promise<Order[]> {
  return db.select().from(orders).where(eq(orders.id, id));
}

export function insertOrder(db: Database, order: Order): Promise<unknown> {
  return db.insert(orders).values(order);
}
