import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, queryAlone } from "../../storage/session/statements.ts";
import type { StoredEnvelope } from "../envelope.ts";
import { ASIDE_LANES, type SetAside } from "../inbox/readers.ts";
import { isPaused } from "../outbox/pause.ts";

export interface Backlog {
  /** Events that the transport has not taken yet. */
  readonly outbox: number;
  /** The age of the oldest of them. */
  readonly outboxLagMs: number;
  /** Whether an outbox is paused, and whether one is not. With several databases, both can be so. */
  readonly paused: boolean;
  readonly relaying: boolean;
  readonly delayed: number;
  readonly consumers: readonly { consumer: string; pending: number; retrying: number; dead: number }[];
  /** These do not count as pending. */
  readonly setAside: readonly (SetAside & { readonly count: number })[];
}

export interface DeadLetter {
  readonly consumer: string;
  readonly envelope: StoredEnvelope;
  readonly attempts: number;
  readonly error: string;
  readonly diedAt: string;
}

/** Picks dead letters. What is left out does not narrow the choice. */
export interface DeadLetterFilter {
  readonly id?: string;
  readonly consumer?: string;
}

const MATCHING = "state = 'dead' and ($1::text is null or event_id = $1) and ($2::text is null or consumer = $2)";

export async function outboxLagMs(driver: Driver): Promise<number> {
  const [oldest] = await queryAlone(driver)<{ at: string }>(
    "select envelope ->> 'emittedAt' as at from tenon.outbox order by seq limit 1",
  );
  return oldest ? Math.max(0, Date.now() - Date.parse(oldest.at)) : 0;
}

export async function readBacklog(driver: Driver): Promise<Backlog> {
  const query = queryAlone(driver);
  const [counts] = await query<{ outbox: number; delayed: number }>(
    "select (select count(*) from tenon.outbox)::int as outbox, (select count(*) from tenon.delayed)::int as delayed",
  );
  const consumers = await query<Backlog["consumers"][number]>(`
    select consumer, count(*) filter (where state = 'pending')::int as pending,
           count(*) filter (where state = 'pending' and attempts > 0)::int as retrying,
           count(*) filter (where state = 'dead')::int as dead
      from (select consumer, state, attempts from tenon.inbox
             where state = 'pending' and lane not in (select lane from ${ASIDE_LANES} as aside) or state = 'dead'
            union all select consumer, null, null from tenon.subscriptions) known
     group by consumer order by consumer`);
  const setAside = await query<Backlog["setAside"][number]>(`
    select aside.consumer, type, count(*)::int from ${ASIDE_LANES} as aside join tenon.inbox using (lane)
     where state = 'pending' group by 1, 2 order by 1, 2`);
  const paused = await isPaused(query);
  return { ...counts, outboxLagMs: await outboxLagMs(driver), paused, relaying: !paused, consumers, setAside };
}

/** The oldest first. */
export function listDeadLetters(
  driver: Driver,
  { id, consumer }: DeadLetterFilter,
  limit: number,
): Promise<DeadLetter[]> {
  const sql = `select consumer, envelope, attempts, error, to_json(finished_at) #>> '{}' as "diedAt"
                 from tenon.inbox where ${MATCHING} order by seq limit $3`;
  return queryAlone(driver)<DeadLetter>(sql, id ?? null, consumer ?? null, limit);
}

/**
 * Gives dead letters fresh attempts, behind the events of their key that are waiting now. One that could not be sent
 * goes back to the outbox. Answers how many.
 */
export function replayDeadLetters(driver: Driver, { id, consumer }: DeadLetterFilter): Promise<number> {
  return inTransaction(driver, async (query) => {
    const filter = [id ?? null, consumer ?? null];
    // Before any row is locked, as when events arrive: a copy that waits for a row here holds this lock already.
    await query(
      `select pg_advisory_xact_lock(hashtext('tenon.inbox'), hashtext(consumer))
         from (select distinct consumer collate "C" from tenon.inbox where ${MATCHING} order by 1) as affected`,
      ...filter,
    );
    const [{ count }] = await query<{ count: number }>(
      `with taken as (delete from tenon.inbox where ${MATCHING} returning seq, consumer, envelope)
       select count(*)::int from (select * from taken order by seq) as letters,
              tenon.receive(jsonb_build_array(envelope), consumer, 'replay')`,
      ...filter,
    );
    return count;
  });
}

/** Gives dead letters up. Their rows stay until they are pruned, so that a copy is not applied. Answers how many. */
export async function discardDeadLetters(driver: Driver, { id, consumer }: DeadLetterFilter): Promise<number> {
  const sql =
    `update tenon.inbox set state = 'done', envelope = null, finished_at = now() where ${MATCHING} returning 1`;
  return (await queryAlone(driver)(sql, id ?? null, consumer ?? null)).length;
}
