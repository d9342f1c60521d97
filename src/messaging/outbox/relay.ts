import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, type Query } from "../../storage/session/statements.ts";
import { type Envelope, fromStored, type StoredEnvelope } from "../envelope.ts";
import { LIMIT_SILENCE } from "../inbox/inbox.ts";
import type { Transport } from "../transports/transport.ts";

interface RelayOptions {
  readonly batchSize: number;
  /** Puts events into the inboxes, in the relay's transaction. */
  store(query: Query, envelopes: readonly Envelope[]): Promise<void>;
}

/** So that a batch of large events fits in memory, and in the time that a transaction has. */
const BATCH_BYTES = 8 << 20;
const SIGN_OF_LIFE_MS = 1000;
const TAKE = `select tenon.take_outbox($1, $2) as envelope from ${LIMIT_SILENCE}`;

/** Hands one batch of the outbox to the transport, under a lock of all instances. Answers whether it was full. */
export async function relay(driver: Driver, transport: Transport, options: RelayOptions): Promise<boolean> {
  if (!transport.isUp()) return false;
  const { batchSize, store } = options;
  return await inTransaction(driver, async (query) => {
    const rows = await query<{ envelope: StoredEnvelope }>(TAKE, batchSize, BATCH_BYTES);
    if (rows.length === 0) return false;
    // Tells the database a slow transport from a lost instance. Past the transaction's time, it rolls that back.
    const alive = setInterval(() => query("select").catch(() => {}), SIGN_OF_LIFE_MS);
    try {
      await transport.publish(rows.map(({ envelope }) => fromStored(envelope)), (envelopes) => store(query, envelopes));
    } finally {
      clearInterval(alive);
    }
    const bytes = rows.reduce((sum, { envelope }) => sum + envelope.payload.length, 0);
    return rows.length === batchSize || bytes >= BATCH_BYTES;
  });
}
