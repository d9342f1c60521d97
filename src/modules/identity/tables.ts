import { tenantColumn } from "@tenon/core";
import { pgSchema, text, timestamp, unique } from "drizzle-orm/pg-core";

export const users = pgSchema("identity").table("users", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  email: text("email").notNull(),
  name: text("name").notNull(),
  passwordHash: text("password_hash").notNull(),
  roles: text("roles").array().notNull(),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
}, (table) => [unique().on(table.tenant, table.email)]);
