import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, type Query, queryAlone } from "../../storage/session/statements.ts";
import { type Envelope, fromStored, type StoredEnvelope } from "../envelope.ts";
import { LIMIT_SILENCE } from "../inbox/inbox.ts";
import type { Transport } from "../transports/transport.ts";

interface RelayOptions {
  readonly batchSize: number;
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

/** Hands one batch of the outbox to the transport, under a lock of all instances. */
export async function relay(driver: Driver, transport: Transport, options: RelayOptions): Promise<Relayed> {
  const reached: string[] = [];
  if (!transport.isUp()) return { full: false, reached };
  const { batchSize, store } = options;
  const full = await inTransaction(driver, async (query) => {
    const rows = await query<{ envelope: StoredEnvelope }>(TAKE, batchSize, BATCH_BYTES);
    if (rows.length === 0) return false;
    // Tells the database a slow transport from a lost instance. Past the transaction's time, it rolls that back.
    const alive = setInterval(() => query("select").catch(() => {}), SIGN_OF_LIFE_MS);
    try {
      await transport.publish(
        rows.map(({ envelope }) => fromStored(envelope)),
        async (envelopes) => void reached.push(...await store(query, envelopes)),
      );
    } finally {
      clearInterval(alive);
    }
    const bytes = rows.reduce((sum, { envelope }) => sum + envelope.payload.length, 0);
    return rows.length === batchSize || bytes >= BATCH_BYTES;
  });
  return { full, reached };
}

const MOVE = `
  select count, bytes, to_jsonb(array(select tenon.receive(envelopes, null, $3))) as reached
    from (select count(*)::int, coalesce(sum(length(envelope ->> 'payload')), 0)::int as bytes,
                 jsonb_agg(envelope order by n) as envelopes
            from tenon.take_outbox($1, $2) with ordinality as taken (envelope, n)) as batch`;

/** The same where the database is the transport: one statement, and no event leaves the server. */
export async function relayInPlace(
  driver: Driver,
  { batchSize, instance }: { batchSize: number; instance: string },
): Promise<Relayed> {
  type Row = { count: number; bytes: number; reached: string[] };
  const [{ count, bytes, reached }] = await queryAlone(driver)<Row>(MOVE, batchSize, BATCH_BYTES, instance);
  return { full: count === batchSize || bytes >= BATCH_BYTES, reached };
}
