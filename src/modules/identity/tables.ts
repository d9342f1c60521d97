import { tenantColumn } from "@tenon/core";
import { isNotNull, isNull } from "drizzle-orm";
import { index, integer, pgSchema, text, timestamp, unique } from "drizzle-orm/pg-core";

export const users = pgSchema("identity").table("users", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  email: text("email").notNull(),
  name: text("name").notNull(),
  passwordHash: text("password_hash").notNull(),
  roles: text("roles").array().notNull(),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
}, (table) => [unique().on(table.tenant, table.email)]);

/**
 * A session gets its row when it is first refreshed or ends, and an API key when it is revoked. There is no tenant
 * column, so that one query lists what has ended in all tenants.
 */
export const sessions = pgSchema("identity").table("sessions", {
  id: text("id").primaryKey(),
  /** That of the one refresh token that is still good. */
  generation: integer("generation").notNull().default(0),
  changedAt: timestamp("changed_at", { withTimezone: true }).notNull().defaultNow(),
  endedAt: timestamp("ended_at", { withTimezone: true }),
}, (table) => [
  index("sessions_by_change").on(table.changedAt),
  index("sessions_by_end").on(table.endedAt).where(isNotNull(table.endedAt)),
]);

export const apiKeys = pgSchema("identity").table("api_keys", {
  id: text("id").primaryKey(),
  tenant: tenantColumn(),
  userId: text("user_id").notNull().references(() => users.id, { onDelete: "cascade" }),
  name: text("name").notNull(),
  hash: text("hash").notNull().unique(),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
  revokedAt: timestamp("revoked_at", { withTimezone: true }),
}, (table) => [index("api_keys_of_user").on(table.userId, table.id)]);

export type User = typeof users.$inferSelect;

export const inUse = isNull(apiKeys.revokedAt);
