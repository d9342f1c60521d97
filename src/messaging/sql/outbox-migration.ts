/** The name under which events that could not be sent are dead letters. A consumer's name has a dot. */
export const OUTBOX = "outbox";

/**
 * Lets an operator pause the outbox, and replay an event that could not be sent. Both are in SQL, so that the instances
 * and the CLI of Tenon 0.1 follow them too.
 */
export const OUTBOX_MIGRATION = `
create table tenon.outbox_pause (
  id integer primary key default 1 check (id = 1),
  since timestamptz not null default clock_timestamp()
);

create or replace function tenon.take_outbox(batch integer, max_bytes integer) returns setof jsonb
language plpgsql set enable_seqscan = off set enable_bitmapscan = off as $$
begin
  -- One relay at a time, or two batches could overtake each other.
  perform pg_advisory_xact_lock(hashtext('tenon.outbox'), 0);
  if exists (select from tenon.outbox_pause where id = 1) then return; end if;
  -- If this commit is lost, the batch is only sent again.
  perform set_config('synchronous_commit', 'off', true);
  return query
    with taken as (
      delete from tenon.outbox where seq = any (array(
        select seq from (
          select seq, sum(bytes) over (order by seq) - bytes as bytes_before
            from (select seq, bytes from tenon.outbox order by seq limit batch) as oldest) as sized
         where coalesce(bytes_before, 0) < max_bytes))
      returning seq, envelope)
    select envelope from taken order by seq;
end $$;

create function tenon.send_again() returns trigger language plpgsql as $$
begin
  insert into tenon.outbox (envelope) values (new.envelope);
  return null;
end $$;
create trigger send_again before insert on tenon.inbox
  for each row when (new.consumer = '${OUTBOX}' and new.state = 'pending') execute function tenon.send_again();`;
