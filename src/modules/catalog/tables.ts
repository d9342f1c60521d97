import { tenantColumn } from "@tenon/core";
import { isNull, sql } from "drizzle-orm";
import {
  bigint,
  boolean,
  check,
  customType,
  index,
  integer,
  jsonb,
  pgSchema,
  primaryKey,
  text,
  timestamp,
} from "drizzle-orm/pg-core";

const schema = pgSchema("catalog");

export const products = schema.table("products", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  name: text("name").notNull(),
  description: text("description"),
  priceCents: bigint("price_cents", { mode: "bigint" }).notNull(),
  stock: integer("stock").notNull(),
  searchText: text("search_text").notNull(),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
  deletedAt: timestamp("deleted_at", { withTimezone: true }),
}, (table) => [
  index("products_on_sale").on(table.tenant, table.id).where(sql`deleted_at is null`),
  check("stock_not_negative", sql`stock >= 0`),
]);

export const onSale = isNull(products.deletedAt);

const bytea = customType<{ data: Uint8Array<ArrayBuffer> }>({ dataType: () => "bytea" });

export const productImages = schema.table("product_images", {
  productId: text("product_id").primaryKey(),
  tenant: tenantColumn(),
  type: text("type").notNull(),
  etag: text("etag").notNull(),
  size: integer("size").notNull(),
  bytes: bytea("bytes").notNull(),
});

/** Sorted by code point in any locale, so that all texts with one beginning lie together. */
const plainText = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' });

/** The words of each product on sale. A trigger on `products` writes this table and the next. */
export const searchTerms = schema.table("search_terms", {
  tenant: tenantColumn(),
  term: plainText("term").notNull(),
  productId: text("product_id").notNull(),
}, (table) => [primaryKey({ columns: [table.tenant, table.term, table.productId] })]);

/** The endings of every term that a product has ever had: "saw", "aw" and "w" for "saw". */
export const searchSuffixes = schema.table("search_suffixes", {
  tenant: tenantColumn(),
  suffix: plainText("suffix").notNull(),
  term: plainText("term").notNull(),
}, (table) => [
  // Not unique: two transactions with the same new words would wait for each other, and could deadlock.
  index("search_suffixes_by_suffix").on(table.tenant, table.suffix, table.term),
]);

/** What was taken from stock for an order, by product id. */
export const reservations = schema.table("reservations", {
  orderId: text("order_id").primaryKey(),
  tenant: tenantColumn(),
  quantities: jsonb("quantities").$type<Record<string, number>>().notNull(),
  released: boolean("released").notNull().default(false),
});
