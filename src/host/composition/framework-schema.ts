import type { Module } from "../../mediator/declare/module.ts";
import { DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import { EVENTS_MIGRATION } from "../../messaging/sql/events-migration.ts";
import { OUTBOX_MIGRATION } from "../../messaging/sql/outbox-migration.ts";
import { INBOX_TYPES_MIGRATION, RELEASES_MIGRATION } from "../../messaging/sql/releases-migration.ts";
import { type MigrationSet, readMigrations, toMigration } from "../../storage/migrations/files.ts";
import { PROGRESS_TABLE } from "../../storage/migrations/progress.ts";
import { VACATED_TABLE } from "../../storage/tenants/exposure.ts";
import { MIGRATING_FUNCTIONS } from "../../storage/tenants/isolation.ts";
import { FINGERPRINTS_MIGRATION, KEYS_MIGRATION } from "../../stores/idempotency/migrations.ts";

/**
 * The migrations of the `tenon` schema. Stored data depends on them: add one, and never edit one. Older releases of
 * Tenon run beside one that is not marked as breaking, so that kind may only add.
 */
const MIGRATIONS: Readonly<Record<string, string>> = {
  "0000_tenants": `-- tenon: breaking
create function tenon.current_tenant() returns text language sql stable parallel safe
  return coalesce(nullif(current_setting('tenon.tenant', true), ''), '${DEFAULT_TENANT}');`,

  "0001_idempotency": `-- tenon: breaking${KEYS_MIGRATION}`,

  "0002_events": `-- tenon: breaking${EVENTS_MIGRATION}`,

  "0003_migrating": MIGRATING_FUNCTIONS + PROGRESS_TABLE + VACATED_TABLE,

  "0004_inbox_types": INBOX_TYPES_MIGRATION,

  "0005_releases": RELEASES_MIGRATION,

  "0006_fingerprints": FINGERPRINTS_MIGRATION,

  "0007_outbox": OUTBOX_MIGRATION,
};

/** The framework's migrations, and then those of the modules. */
export async function migrationsOf(modules: readonly Module[]): Promise<MigrationSet[]> {
  const own = Object.entries(MIGRATIONS).map(([tag, sql]) => toMigration(tag, sql));
  const sets: MigrationSet[] = [{ schema: "tenon", migrations: await Promise.all(own) }];
  for (const { name, migrations } of modules) if (migrations) sets.push(await readMigrations(name, migrations));
  return sets;
}
