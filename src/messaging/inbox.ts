import type { Query } from "../storage/statements.ts";
import { storable, type StoredEnvelope } from "./envelope.ts";

/** One attempt at one row. What is said about an attempt has no effect once the row has moved on. */
export interface Claimed {
  readonly seq: string;
  readonly envelope: StoredEnvelope;
  /** Those before this one. */
  readonly attempts: number;
}

/** How long other instances leave a claimed event alone, unless the claim is renewed. */
export const LEASE_MS = 4000;

export function claim(query: Query, consumer: string, limit: number): Promise<Claimed[]> {
  return query<Claimed>("select * from tenon.claim($1, $2, $3)", consumer, limit, LEASE_MS);
}

/** Makes claims last for `ms` from now. */
export async function lease(query: Query, claims: readonly Claimed[], ms: number): Promise<void> {
  if (claims.length === 0) return;
  await query(
    `update tenon.inbox set due_at = clock_timestamp() + $3 * interval '1 millisecond'
      where seq = any (array(
        select seq from tenon.inbox
         where seq = any ($1::text::bigint[]) and due_at is not null
           and attempts = ($2::text::integer[])[array_position($1::text::bigint[], seq)]
           for update skip locked))`,
    `{${claims.map(({ seq }) => seq).join()}}`,
    `{${claims.map(({ attempts }) => attempts).join()}}`,
    ms,
  );
}

/**
 * Ends an event, as applied or, with `error`, as a dead letter. Answers whether another event of its key is now due,
 * or null if it was ended elsewhere.
 */
export async function finish(query: Query, { seq }: Claimed, error?: string): Promise<boolean | null> {
  const sql = "select tenon.finish($1, $2) as next";
  return (await query<{ next: boolean | null }>(sql, seq, error === undefined ? null : storable(error)))[0].next;
}

export async function retry(query: Query, { seq, attempts }: Claimed, error: string, waitMs: number): Promise<void> {
  await query(
    `update tenon.inbox
        set attempts = attempts + 1, error = $3, due_at = clock_timestamp() + $4 * interval '1 millisecond'
      where seq = $1 and attempts = $2 and due_at is not null`,
    seq,
    attempts,
    storable(error),
    waitMs,
  );
}

/** Lets the first event of these types that waits behind this one go first. Answers whether there is one. */
export async function giveWay(query: Query, { seq }: Claimed, types: readonly string[]): Promise<boolean> {
  const sql = "select tenon.give_way($1, $2::text::jsonb) as passed";
  return (await query<{ passed: boolean }>(sql, seq, JSON.stringify(types)))[0].passed;
}
