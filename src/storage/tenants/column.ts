import { type HasDefault, type NotNull, sql } from "drizzle-orm";
import { type PgTextBuilderInitial, text } from "drizzle-orm/pg-core";

/**
 * Makes a table tenant-scoped: `tenant: tenantColumn()`. The column fills itself in, and the database shows and
 * accepts only the rows of the current call's tenant. Include it in the table's unique constraints.
 */
export function tenantColumn(): HasDefault<NotNull<PgTextBuilderInitial<"tenant", [string, ...string[]]>>> {
  return text("tenant").notNull().default(sql`tenon.current_tenant()`);
}
