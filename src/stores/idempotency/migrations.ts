export const KEYS_MIGRATION = `
create table tenon.idempotency (
  id text collate "C" primary key,
  fingerprint text not null,
  holder uuid not null,
  response bytea,
  expires_at timestamptz not null
);
create index on tenon.idempotency (expires_at);`;

export const FINGERPRINTS_MIGRATION = `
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
  for each row when (new.details is null) execute function tenon.match_older();`;
