import { tenantColumn } from "@tenon/core";
import { relations } from "drizzle-orm";
import { bigint, pgSchema, text } from "drizzle-orm/pg-core";

const schema = pgSchema("alpha");

export const authors = schema.table("authors", { tenant: tenantColumn(), id: text("id").notNull() });
export const books = schema.table("books", {
  tenant: tenantColumn(),
  authorId: text("author_id").notNull(),
  title: text("title").notNull(),
  sold: bigint("sold", { mode: "bigint" }).notNull(),
});

export const authorRelations = relations(authors, ({ many }) => ({ books: many(books) }));
export const bookRelations = relations(books, ({ one }) => ({
  author: one(authors, { fields: [books.authorId], references: [authors.id] }),
}));
