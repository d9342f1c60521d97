import { sql } from "drizzle-orm";
import { index, jsonb, type PgSchema, primaryKey, text, timestamp } from "drizzle-orm/pg-core";
import { tenantColumn } from "../../storage/tenants/column.ts";

/** An event that undoes a step, with its payload in base64. */
export interface Compensation {
  readonly type: string;
  readonly key: string;
  readonly payload: string;
}

// Without a return type, since that of a Drizzle table is longer than its definition.
function define<State>(schema: PgSchema, name: string) {
  return schema.table(name, {
    tenant: tenantColumn(),
    id: text("id").notNull(),
    status: text("status", { enum: ["running", "completed", "compensated"] }).notNull(),
    state: jsonb("state").$type<State>().notNull(),
    compensations: jsonb("compensations").$type<Compensation[]>().notNull(),
    /** The id of the delayed event that is the current timeout. */
    timeoutId: text("timeout_id"),
    startedAt: timestamp("started_at", { withTimezone: true }).notNull(),
    finishedAt: timestamp("finished_at", { withTimezone: true }),
  }, (table) => [
    primaryKey({ columns: [table.tenant, table.id] }),
    index(`${name}_finished`).on(table.tenant, table.finishedAt).where(sql`finished_at is not null`),
  ]);
}

export type SagaTable<State> = ReturnType<typeof define<State>>;

/** `never` where JSON would change a value or refuse it. */
type Json<T> = T extends bigint | symbol | ((...parameters: never[]) => unknown) ? never
  : T extends object ? { [K in keyof T]: Json<T[K]> }
  : T;

/** The table of a saga, with a row for each correlation id. Export it with the module's tables. `State` must be plain JSON. */
export function sagaTable<State extends object & { [K in keyof State]: Json<State[K]> }>(
  schema: PgSchema,
  name: string,
): SagaTable<State> {
  return define<State>(schema, name);
}
