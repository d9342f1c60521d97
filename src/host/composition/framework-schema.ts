import { DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import { EVENTS_MIGRATION } from "../../messaging/sql/events-migration.ts";
import { INBOX_TYPES_MIGRATION, RELEASES_MIGRATION } from "../../messaging/sql/releases-migration.ts";
import { type MigrationSet, toMigration } from "../../storage/migrations/files.ts";
import { PROGRESS_TABLE } from "../../storage/migrations/progress.ts";
import { VACATED_TABLE } from "../../storage/tenants/exposure.ts";
import { MIGRATING_FUNCTIONS } from "../../storage/tenants/isolation.ts";

/**
 * The migrations of the `tenon` schema. Stored data depends on them: add one, and never edit one. Older releases of
 * Tenon run beside one that is not marked as breaking, so that kind may only add.
 */
const MIGRATIONS: Readonly<Record<string, string>> = {
  "0000_tenants": `-- tenon: breaking
create function tenon.current_tenant() returns text language sql stable parallel safe
  return coalesce(nullif(current_setting('tenon.tenant', true), ''), '${DEFAULT_TENANT}');`,

  "0001_idempotency": `-- tenon: breaking
create table tenon.idempotency (
  id text collate "C" primary key,
  fingerprint text not null,
  holder uuid not null,
  response bytea,
  expires_at timestamptz not null
);
create index on tenon.idempotency (expires_at);`,

  "0002_events": `-- tenon: breaking${EVENTS_MIGRATION}`,

  "0003_migrating": MIGRATING_FUNCTIONS + PROGRESS_TABLE + VACATED_TABLE,

  "0004_inbox_types": INBOX_TYPES_MIGRATION,

  "0005_releases": RELEASES_MIGRATION,

  "0006_fingerprints": `
alter table tenon.idempotency add details jsonb, add adapted bytea;

-- Tenon 0.1 compares its own fingerprint with the row's. If that is one of the same request, the row takes it on.
create function tenon.match_older() returns trigger language plpgsql as $$
begin
  update tenon.idempotency set fingerprint = new.fingerprint
   where id = new.id and expires_at >= clock_timestamp() and details ->> 'holder' = holder::text
     and jsonb_exists(details -> 'older', new.fingerprint);
  return case when not found then new end;
end $$;
create trigger match_older before insert on tenon.idempotency
  for each row when (new.details is null) execute function tenon.match_older();`,
};

export async function frameworkMigrations(): Promise<MigrationSet> {
  const migrations = Object.entries(MIGRATIONS).map(([tag, sql]) => toMigration(tag, sql));
  return { schema: "tenon", migrations: await Promise.all(migrations) };
}
