import type { Logger } from "../../mediator/observe/log.ts";
import { fail, type Failed } from "../../mediator/values/result.ts";
import type { Query } from "../../storage/session/statements.ts";
import type { LastStatement } from "../../storage/session/transaction.ts";
import { storable, type StoredEnvelope } from "../envelope.ts";
import { type Reader, textArray } from "./readers.ts";

/** One attempt at one row. What is said about an attempt has no effect once the row has moved on. */
export interface Claimed {
  readonly seq: string;
  readonly envelope: StoredEnvelope;
  /** Those before this one. */
  readonly attempts: number;
}

/** How long other instances leave a claimed event alone, unless the claim is renewed. */
export const LEASE_MS = 4000;
/**
 * SQL for a transaction that takes a lock which all instances need. If this one then loses its database without a word,
 * the server frees the lock after 5 s.
 */
export const LIMIT_SILENCE = "tenon.limit_silence(5000)";

/** Claims only events of the reader's types, and sets aside those that no instance is left for. */
export function claim(query: Query, { consumer, instance, types, graceMs }: Reader, limit: number): Promise<Claimed[]> {
  const sql = `select * from tenon.claim_known($1, $2, ${textArray("$3")}, $4, $5, $6) order by seq`;
  return query<Claimed>(sql, consumer, instance, JSON.stringify(types), limit, LEASE_MS, graceMs);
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

export function logDeadLetter(
  log: Logger,
  consumer: string,
  { id, type, requestId }: Pick<StoredEnvelope, "id" | "type" | "requestId">,
  cause: string,
): void {
  log.error("An event became a dead letter", { consumer, event: id, type, requestId, cause });
}

export const APPLIED: Failed = fail("ALREADY_EXISTS", "EVENT_APPLIED", "Another instance has applied this event");

/** The same for an applied event, as the last statement of its handler's transaction. */
export function finishing({ seq }: Claimed, hear: (next: boolean) => void): LastStatement {
  return {
    sql: "select tenon.finish_or_refuse($1)",
    params: [seq],
    arrays: true,
    refusal: APPLIED,
    hear: (rows) => hear((rows as [[boolean]])[0][0]),
  };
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

/** Lets the first event behind this one go first that begins a saga, in any release. Answers whether there is one. */
export async function giveWay(query: Query, { seq }: Claimed, consumer: string): Promise<boolean> {
  const sql = `select tenon.give_way($1, to_jsonb(array(
    select unnest(beginnings) from tenon.readers
     where consumer = $2 and greatest(running_until, awaited_until) > clock_timestamp()))) as passed`;
  return (await query<{ passed: boolean }>(sql, seq, consumer))[0].passed;
}
