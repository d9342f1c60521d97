import { REFUSED } from "../../storage/session/transaction.ts";

/**
 * Lets a claim skip the types that it does not know, however many of them wait. Consumer and type are one expression,
 * so that no plan can prefer the older index.
 */
export const INBOX_TYPES_MIGRATION = `-- tenon: no-transaction
create index concurrently inbox_due_by_type on tenon.inbox
  (((consumer || ' ' || (envelope ->> 'type')) collate "C"), due_at) where due_at is not null;`;

const SORT = `(i.consumer || ' ' || (i.envelope ->> 'type')) collate "C"`;
const NO_SCANS = "language plpgsql set enable_seqscan = off set enable_bitmapscan = off";

/**
 * What lets instances of two releases share the inboxes.
 *
 * Each instance says in `readers` which types it handles, and claims only those. An event of another type keeps its
 * turn, and so holds its key, while an instance that handles it is awaited. After that it is set aside: it moves to a
 * lane of its consumer and type in which no row has the turn. It keeps its `seq`, and with that its place if it returns.
 *
 * Tenon 0.1 says nothing of itself, so its `claim` does that for it, with the types that it has subscribed to.
 */
export const RELEASES_MIGRATION = `
-- Only Tenon 0.1 changes "schedule". Later ones note what they have planned, and when that schedule would run next.
alter table tenon.jobs add planned_by text, add planned_at timestamptz, add fallback_at timestamptz;

alter table tenon.subscriptions add by_0_1 boolean not null default true;

create table tenon.readers (
  consumer text collate "C" not null,
  instance text collate "C" not null,
  types text[] not null,
  -- The types that begin a saga.
  beginnings text[] not null default '{}',
  schedule text,
  -- From when instances with these types have run without a break. For a job, when its schedule first came.
  since timestamptz not null default clock_timestamp(),
  running_until timestamptz not null default '-infinity',
  awaited_until timestamptz not null,
  primary key (consumer, instance)
);

create function tenon.lane(variadic parts text[]) returns uuid language sql stable parallel safe
  return encode(substr(sha256(convert_to(array_to_string(parts, ' '), 'UTF8')), 1, 16), 'hex')::uuid;

-- No consumer has an empty name, so this is no key's lane.
create function tenon.aside(consumer text, type text) returns uuid language sql stable parallel safe
  return tenon.lane('', consumer, type);

-- Gives the turn to the first row of each of these lanes, in which none may have it. It needs the consumer's lock.
create function tenon.give_turns(lanes uuid[]) returns void ${NO_SCANS} as $$
begin
  update tenon.inbox set due_at = clock_timestamp() where seq = any (array(
    select (select seq from tenon.inbox where lane = its_lane and state = 'pending' order by seq limit 1)
      from unnest(lanes) as its_lane));
end $$;

-- Records that an instance runs, and brings back a batch of what was set aside for want of it. True if there was one.
create function tenon.attend(its_consumer text, its_instance text, its_types text[], its_beginnings text[],
                             its_schedule text, running_ms integer, grace_ms bigint) returns boolean ${NO_SCANS} as $$
declare
  seqs bigint[];
  lanes uuid[];
begin
  perform set_config('synchronous_commit', 'off', true);
  perform pg_advisory_xact_lock(hashtext('tenon.readers'), hashtext(its_consumer));
  insert into tenon.readers as kept
  select its_consumer, its_instance, its_types, its_beginnings, its_schedule, coalesce(min(since), clock_timestamp()),
         clock_timestamp() + running_ms * interval '1 millisecond', clock_timestamp() + grace_ms * interval '1 millisecond'
    from tenon.readers
   where consumer = its_consumer and types = its_types and schedule is not distinct from its_schedule
     and (running_until > clock_timestamp() or schedule is not null)
  on conflict (consumer, instance) do update
    set types = excluded.types, since = excluded.since, running_until = excluded.running_until,
        awaited_until = excluded.awaited_until;
  delete from tenon.readers
   where consumer = its_consumer and instance <> its_instance and types <@ its_types
     and schedule is not distinct from its_schedule and greatest(running_until, awaited_until) < clock_timestamp();
  -- The "tenon events forget" of Tenon 0.1 removes subscriptions that running instances need.
  insert into tenon.subscriptions (type, consumer, by_0_1)
  select type, its_consumer, false from unnest(its_types) as type where type <> 'tenon.Job' order by type collate "C"
  on conflict do nothing;

  seqs := array(
    select first.seq from unnest(its_types) as type, lateral (
      select seq from tenon.inbox where lane = tenon.aside(its_consumer, type) and state = 'pending'
       order by seq limit 200) as first);
  if seqs = '{}' then return false; end if;
  perform pg_advisory_xact_lock(hashtext('tenon.inbox'), hashtext(its_consumer));
  lanes := array(select distinct tenon.lane(consumer, envelope ->> 'tenant', envelope ->> 'key')
                   from tenon.inbox where seq = any (seqs));
  -- A row that loses its turn while it runs cannot commit, and runs again. The sum keeps the plan to the lane's index.
  update tenon.inbox set due_at = null where seq = any (array(
    select (select seq from tenon.inbox where lane = its_lane and state = 'pending' and due_at + interval '0' is not null
             order by seq limit 1)
      from unnest(lanes) as its_lane));
  update tenon.inbox set lane = tenon.lane(consumer, envelope ->> 'tenant', envelope ->> 'key') where seq = any (seqs);
  perform tenon.give_turns(lanes);
  return true;
end $$;

-- Sets a batch of events aside, unless an instance that handles their type is awaited.
create function tenon.set_aside(its_consumer text, its_instance text, its_type text, grace_ms bigint) returns void
${NO_SCANS} as $$
declare
  grace interval := grace_ms * interval '1 millisecond';
  its_lane uuid := tenon.aside(its_consumer, its_type);
  awaited timestamptz;
  seqs bigint[];
  lanes uuid[];
begin
  -- Once without the lock, which a rollout then never takes, and once with it.
  for locked in 0..1 loop
    select max(awaited_until) into awaited from tenon.readers where consumer = its_consumer and its_type = any (types);
    if awaited > clock_timestamp() then return; end if;
    if locked = 0 then perform pg_advisory_xact_lock(hashtext('tenon.readers'), hashtext(its_consumer)); end if;
  end loop;
  -- The release that emits it has come before the one that handles it, which gets the same time to appear.
  if awaited is null then
    insert into tenon.readers (consumer, instance, types, awaited_until)
    values (its_consumer, its_type, array[its_type], clock_timestamp() + grace);
    if grace_ms > 0 then return; end if;
  end if;
  -- After an outage of all instances, those of the other release get that time too.
  if not exists (select from tenon.inbox where lane = its_lane and state = 'pending') and clock_timestamp() - grace < (
    select since from tenon.readers where consumer = its_consumer and instance = its_instance
  ) then return; end if;

  perform pg_advisory_xact_lock(hashtext('tenon.inbox'), hashtext(its_consumer));
  select array_agg(seq), array_agg(lane) into seqs, lanes from (
    select i.seq, i.lane from tenon.inbox i where ${SORT} = its_consumer || ' ' || its_type and i.due_at is not null
     order by i.due_at limit 200) as first;
  update tenon.inbox set lane = its_lane, due_at = null, passed = null where seq = any (seqs);
  perform tenon.give_turns(lanes);
  perform pg_notify('tenon_inbox', 'aside ' || its_consumer);
end $$;

-- The type whose event has waited longest goes first.
create function tenon.claim_known(its_consumer text, its_instance text, types text[], batch integer, lease_ms integer,
                                  grace_ms bigint)
returns table (seq bigint, envelope jsonb, attempts integer) ${NO_SCANS} as $$
declare
  waiting record;
  taken integer;
begin
  perform set_config('synchronous_commit', 'off', true);
  for waiting in
    with recursive first (sort, due_at) as (
      select its_consumer collate "C", null::timestamptz
      union all
      select next.* from first, lateral (
        select ${SORT}, i.due_at from tenon.inbox i
         where ${SORT} > first.sort and ${SORT} < its_consumer || '!' and i.due_at is not null
         order by 1, 2 limit 1) as next)
    select sort, type, type = any (types) as known from first, substr(sort, length(its_consumer) + 2) as type
     where due_at <= statement_timestamp()
     -- The others first, since no row may be locked before the consumer is.
     order by known, due_at
  loop
    if not waiting.known then
      perform tenon.set_aside(its_consumer, its_instance, waiting.type, grace_ms);
      continue;
    end if;
    return query
      update tenon.inbox d set due_at = clock_timestamp() + lease_ms * interval '1 millisecond'
       where d.seq = any (array(
         select i.seq from tenon.inbox i where ${SORT} = waiting.sort and i.due_at <= statement_timestamp()
          order by i.due_at limit batch for update skip locked))
      returning d.seq, d.envelope, d.attempts;
    get diagnostics taken = row_count;
    batch := batch - taken;
    exit when batch = 0;
  end loop;
end $$;

create or replace function tenon.claim(its_consumer text, batch integer, lease_ms integer)
returns table (seq bigint, envelope jsonb, attempts integer) language plpgsql as $$
declare
  its_types text[] := array(
    select type from tenon.subscriptions where consumer = its_consumer and by_0_1 order by type) || 'tenon.Job'::text;
begin
  if not exists (select from tenon.readers where consumer = its_consumer and instance = '0.1' and types = its_types
                    and running_until > clock_timestamp() + interval '10 seconds') then
    update tenon.jobs
       set next_at = case when planned_by <> schedule and next_at is not distinct from planned_at
                          then fallback_at else next_at end,
           planned_by = null
     where name = its_consumer and planned_by is not null and not exists (
       select from tenon.readers r
        where r.consumer = its_consumer and r.schedule is not null and r.running_until > clock_timestamp());
    if tenon.attend(its_consumer, '0.1', its_types, '{}', null, 15000, 120000) then
      update tenon.readers set running_until = clock_timestamp() + interval '10 seconds'
       where consumer = its_consumer and instance = '0.1';
      perform pg_notify('tenon_inbox', 'back ' || its_consumer);
      return;
    end if;
  end if;
  return query select * from tenon.claim_known(its_consumer, '0.1', its_types, batch, lease_ms, 120000);
end $$;

-- Has the server end this transaction if its client falls silent, so that its locks do not hold up the other instances.
-- PGlite has no others, and would hang.
create function tenon.limit_silence(ms integer) returns void language plpgsql as $$
begin
  if version() !~ 'wasm32' and current_setting('idle_in_transaction_session_timeout')::interval
       not between interval '1 millisecond' and ms * interval '1 millisecond' then
    perform set_config('idle_in_transaction_session_timeout', ms::text, true);
  end if;
end $$;

-- Finishes an event in the same round trip as the commit, which it stops if it is not the row's turn any more.
create function tenon.finish_or_refuse(its_seq bigint) returns boolean language plpgsql as $$
declare
  is_next_due boolean := tenon.finish(its_seq, null);
begin
  if is_next_due is null then raise sqlstate '${REFUSED}'; end if;
  return is_next_due;
end $$;

-- Tenon 0.1 leaves a subscription alone that is there already.
create function tenon.note_subscriber() returns trigger language plpgsql as $$
begin
  update tenon.subscriptions set by_0_1 = true where type = new.type and consumer = new.consumer and not by_0_1;
  return new;
end $$;
create trigger note_subscriber before insert on tenon.subscriptions
  for each row when (new.by_0_1) execute function tenon.note_subscriber();

-- An instance that finishes an event takes the next of its key itself, unless it does not know that one's type.
create function tenon.call_readers() returns trigger language plpgsql as $$
begin
  if exists (select from tenon.readers where consumer = new.consumer and running_until > clock_timestamp()
                and new.envelope ->> 'type' <> all (types)) then
    perform pg_notify('tenon_inbox', 'turn ' || new.consumer);
  end if;
  return null;
end $$;
create trigger call_readers after update of due_at on tenon.inbox
  for each row when (old.due_at is null and new.due_at is not null) execute function tenon.call_readers();`;
