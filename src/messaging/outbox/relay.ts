import type { Logger } from "../../mediator/observe/log.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, type Query, queryAlone } from "../../storage/session/statements.ts";
import { type Envelope, fromStored, type StoredEnvelope, toJsonParameter } from "../envelope.ts";
import { LIMIT_SILENCE } from "../inbox/inbox.ts";
import type { EventSpans, Traced } from "../spans.ts";
import { OUTBOX } from "../sql/outbox-migration.ts";
import type { Transport } from "../transports/transport.ts";
import { UnsendableEvent } from "../transports/unsendable.ts";

interface RelayOptions {
  readonly batchSize: number;
  readonly log: Logger;
  readonly spans: EventSpans;
  /** Puts events into the inboxes, in the relay's transaction. Answers with the consumers that got one. */
  store(query: Query, envelopes: readonly Envelope[]): Promise<string[]>;
}

export interface Relayed {
  /** Whether the outbox may hold more. */
  readonly full: boolean;
  /** The consumers of this database that have got an event. */
  readonly reached: readonly string[];
}

/** So that a batch of large events fits in memory, and in the time that a transaction has. */
const BATCH_BYTES = 8 << 20;
const SIGN_OF_LIFE_MS = 1000;
const TAKE = `select tenon.take_outbox($1, $2) as envelope from ${LIMIT_SILENCE}`;
export const LOCK_OUTBOX = `select pg_advisory_xact_lock(hashtext('tenon.outbox'), 0) from ${LIMIT_SILENCE}`;

/** Hands one batch of the outbox to the transport, under a lock of all instances. */
export async function relay(driver: Driver, transport: Transport, options: RelayOptions): Promise<Relayed> {
  const reached: string[] = [];
  if (!transport.isUp()) return { full: false, reached };
  const { batchSize, store, spans } = options;
  let unsendable: UnsendableEvent[] = [];
  const publish = async (query: Query): Promise<boolean> => {
    const rows = await query<{ envelope: StoredEnvelope }>(TAKE, batchSize, BATCH_BYTES);
    if (rows.length === 0) return false;
    const batch = rows.map(({ envelope }) => fromStored(envelope));
    unsendable = batch.flatMap((envelope) => {
      const reason = transport.refuses?.(envelope);
      return reason ? [new UnsendableEvent(envelope, reason)] : [];
    });
    if (unsendable.length > 0) throw unsendable[0];
    // Tells the database a slow transport from a lost instance. Past the transaction's time, it rolls that back.
    const alive = setInterval(() => query("select").catch(() => {}), SIGN_OF_LIFE_MS);
    try {
      const storeHere = async (some: readonly Envelope[]): Promise<void> =>
        void reached.push(...await store(query, some));
      await spans.send(batch, () => transport.publish(batch, storeHere));
    } catch (error) {
      if (error instanceof UnsendableEvent && batch.some(({ id }) => id === error.eventId)) unsendable = [error];
      throw error;
    } finally {
      clearInterval(alive);
    }
    const bytes = rows.reduce((sum, { envelope }) => sum + envelope.payload.length, 0);
    return rows.length === batchSize || bytes >= BATCH_BYTES;
  };
  try {
    return { full: await inTransaction(driver, publish), reached };
  } catch (error) {
    if (unsendable.length === 0) throw error;
    // In a transaction of its own, since a broker may end its connection over such an event, and fail the next attempt.
    await bury(driver, unsendable, options);
    return { full: true, reached: [] };
  }
}

const BURY = `
  with taken as (
    delete from tenon.outbox using jsonb_to_recordset($1::text::jsonb) as refused (id text, error text)
     where seq = any (array(select seq from tenon.outbox order by seq limit $2)) and envelope ->> 'id' = refused.id
    returning seq, id, envelope, error)
  insert into tenon.inbox (consumer, event_id, lane, state, envelope, attempts, error, finished_at)
  select '${OUTBOX}', id, tenon.lane('${OUTBOX}'), 'dead', envelope, 1, error, clock_timestamp()
    from (select distinct on (id) * from taken) as once order by seq
  on conflict (event_id, consumer) do update
    set state = 'dead', envelope = excluded.envelope, error = excluded.error, finished_at = excluded.finished_at
  returning event_id as event, envelope ->> 'type' as type, envelope ->> 'requestId' as "requestId", error as cause`;

/** Makes dead letters of events at the head of the outbox. Only the instance that moves one logs it. */
async function bury(driver: Driver, events: readonly UnsendableEvent[], options: RelayOptions): Promise<void> {
  const refused = toJsonParameter(events.map(({ eventId, message }) => ({ id: eventId, error: message })));
  const buried = await inTransaction(driver, async (query) => {
    await query(LOCK_OUTBOX);
    return await query<Record<string, string>>(BURY, refused, options.batchSize);
  });
  for (const letter of buried) {
    options.log.error("An event cannot be sent, and became a dead letter", { consumer: OUTBOX, ...letter });
  }
}

const MOVE = `
  select count, bytes, moved, to_jsonb(array(select tenon.receive(envelopes, null, $3))) as reached
    from (select count(*)::int, coalesce(sum(length(envelope ->> 'payload')), 0)::int as bytes,
                 jsonb_agg(envelope order by n) as envelopes,
                 jsonb_agg(envelope - 'payload' order by n) filter (where $4) as moved
            from tenon.take_outbox($1, $2) with ordinality as taken (envelope, n)) as batch`;

/** The same where the database is the transport: one statement, and no payload leaves the server. */
export async function relayInPlace(
  driver: Driver,
  { batchSize, instance, spans }: { batchSize: number; instance: string; spans: EventSpans },
): Promise<Relayed> {
  type Row = { count: number; bytes: number; moved: Traced[] | null; reached: string[] };
  const startedAt = performance.now();
  const [row] = await queryAlone(driver)<Row>(MOVE, batchSize, BATCH_BYTES, instance, spans.recordsBatches);
  if (row.moved) spans.sent(row.moved, startedAt);
  return { full: row.count === batchSize || row.bytes >= BATCH_BYTES, reached: row.reached };
}
