/**
 * The tables behind events, and the steps that must be atomic.
 *
 * An inbox row's `lane` stands for its consumer, tenant and ordering key. Only the pending row whose turn it is has a
 * `due_at`, so finding work never reads the rows that wait behind it. Adding a row looks for one in front, and finishing
 * a row looks for one behind. An advisory lock for each consumer keeps those two from missing each other.
 *
 * Ids and names are compared as bytes, so that neither the order of delayed events nor an index depends on a locale.
 *
 * These tables grow from empty faster than their statistics do, so the functions rule out the planner's table scans.
 */
export const EVENTS_MIGRATION = `
create table tenon.outbox (
  seq bigint generated always as identity primary key,
  envelope jsonb not null,
  bytes integer generated always as (octet_length(envelope ->> 'payload')) stored
);

create table tenon.delayed (
  id text collate "C" primary key,
  due_at timestamptz not null,
  envelope jsonb not null
);
create index on tenon.delayed (due_at);

create table tenon.subscriptions (
  type text collate "C" not null,
  consumer text collate "C" not null,
  primary key (type, consumer)
);

create table tenon.inbox (
  seq bigint generated always as identity primary key,
  consumer text collate "C" not null,
  event_id text collate "C" not null,
  lane uuid not null,
  state text not null default 'pending' check (state in ('pending', 'done', 'dead')),
  envelope jsonb,
  attempts integer not null default 0,
  due_at timestamptz,
  -- Set on a row that has passed others of its lane: the first of those.
  passed bigint,
  error text,
  finished_at timestamptz,
  constraint inbox_once unique (event_id, consumer)
);
create index on tenon.inbox (consumer, due_at) where due_at is not null;
create index on tenon.inbox (lane, seq) where state = 'pending';
create index on tenon.inbox (state, finished_at) where state <> 'pending';

create table tenon.jobs (
  name text collate "C" primary key,
  schedule text not null,
  -- Null once the schedule has run out.
  next_at timestamptz
);

-- The batch ends early with the event that takes it to max_bytes.
create function tenon.take_outbox(batch integer, max_bytes integer) returns setof jsonb
language plpgsql set enable_seqscan = off set enable_bitmapscan = off as $$
begin
  -- One relay at a time, or two batches could overtake each other.
  perform pg_advisory_xact_lock(hashtext('tenon.outbox'), 0);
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

create function tenon.receive(envelopes jsonb, only_consumer text, sender text) returns setof text
language plpgsql set enable_seqscan = off set enable_bitmapscan = off as $$
declare
  item record;
  locked text;
  its_lane uuid;
begin
  for item in
    select c.consumer, e.envelope
      from jsonb_array_elements(envelopes) with ordinality as e (envelope, n),
      lateral (select only_consumer as consumer where only_consumer is not null
               union all
               select s.consumer from tenon.subscriptions s
                where only_consumer is null and s.type = e.envelope ->> 'type') c
     order by c.consumer collate "C", e.n
  loop
    if locked is distinct from item.consumer then
      locked := item.consumer;
      perform pg_advisory_xact_lock(hashtext('tenon.inbox'), hashtext(locked));
      perform pg_notify('tenon_inbox', sender || ' ' || locked);
      return next locked;
    end if;
    its_lane := encode(substr(sha256(convert_to(
      concat_ws(' ', locked, item.envelope ->> 'tenant', item.envelope ->> 'key'), 'UTF8')), 1, 16), 'hex');
    insert into tenon.inbox (consumer, event_id, lane, envelope, due_at)
    values (locked, item.envelope ->> 'id', its_lane, item.envelope,
            case when not exists (select from tenon.inbox where lane = its_lane and state = 'pending')
                 then clock_timestamp() end)
    on conflict do nothing;
  end loop;
end $$;

create function tenon.claim(its_consumer text, batch integer, lease_ms integer)
returns table (seq bigint, envelope jsonb, attempts integer)
language plpgsql set enable_seqscan = off set enable_bitmapscan = off as $$
begin
  perform set_config('synchronous_commit', 'off', true);
  return query
    update tenon.inbox i set due_at = clock_timestamp() + lease_ms * interval '1 millisecond'
     where i.seq = any (array(
       select d.seq from tenon.inbox d where d.consumer = its_consumer and d.due_at <= statement_timestamp()
        order by d.due_at limit batch for update skip locked))
    returning i.seq, i.envelope, i.attempts;
end $$;

-- Null if it is not the row's turn any more, and otherwise whether another row of its lane is now due.
create function tenon.finish(its_seq bigint, its_error text) returns boolean
language plpgsql set enable_seqscan = off set enable_bitmapscan = off as $$
declare
  finished record;
begin
  -- An older snapshot would miss a row that has arrived behind this one, and the lane would stop for good.
  if current_setting('transaction_isolation') <> 'read committed' then
    raise 'A consumer must run at the isolation level read committed';
  end if;
  select consumer into finished from tenon.inbox where seq = its_seq;
  perform pg_advisory_xact_lock_shared(hashtext('tenon.inbox'), hashtext(finished.consumer));
  update tenon.inbox
     set state = case when its_error is null then 'done' else 'dead' end,
         envelope = case when its_error is not null then envelope end,
         attempts = attempts + 1, error = its_error, due_at = null, finished_at = clock_timestamp()
   where seq = its_seq and due_at is not null
  returning lane, coalesce(passed, seq) as place into finished;
  if not found then return null; end if;
  update tenon.inbox set due_at = clock_timestamp()
   where seq = (select n.seq from tenon.inbox n where n.lane = finished.lane and n.state = 'pending'
                   and n.seq >= finished.place order by n.seq limit 1);
  return found;
end $$;

-- Hands a row's turn to the first row behind it that has one of the types. False if there is none.
create function tenon.give_way(its_seq bigint, types jsonb) returns boolean
language plpgsql set enable_seqscan = off set enable_bitmapscan = off as $$
declare
  early record;
begin
  select lane into early from tenon.inbox where seq = its_seq and due_at is not null for update;
  if not found then return false; end if;
  update tenon.inbox set due_at = clock_timestamp(), passed = its_seq
   where seq = (select n.seq from tenon.inbox n where n.lane = early.lane and n.state = 'pending' and n.seq > its_seq
                   and jsonb_exists(types, n.envelope ->> 'type') order by n.seq limit 1);
  if not found then return false; end if;
  update tenon.inbox set due_at = null where seq = its_seq;
  return true;
end $$;`;
