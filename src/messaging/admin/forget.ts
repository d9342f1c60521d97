import { fail, FailureError } from "../../mediator/values/result.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, type Query } from "../../storage/session/statements.ts";
import { JOB_TYPE } from "../declare/jobs.ts";
import { textArray } from "../inbox/readers.ts";

/**
 * Stops collecting all but the `kept` types for a consumer, and deletes their events that have not been applied.
 * Without `kept`, all of the consumer goes. Answers how many such events there were.
 *
 * @throws FailureError if a running instance handles what would be forgotten.
 */
export function forget(driver: Driver, consumer: string, kept: readonly string[] | undefined): Promise<number> {
  return inTransaction(driver, async (query) => {
    // In the order in which the instances take their locks.
    if (!kept) await query("delete from tenon.jobs where name = $1", consumer);
    for (const lock of ["tenon.readers", "tenon.inbox"]) {
      await query("select pg_advisory_xact_lock(hashtext($1), hashtext($2))", lock, consumer);
    }
    await refuseIfHandled(query, consumer, kept);
    const params = [consumer, JSON.stringify(kept ?? [])];
    const KEPT = textArray("$2");
    await query(`delete from tenon.subscriptions where consumer = $1 and type <> all (${KEPT})`, ...params);
    await query(
      `delete from tenon.readers
        where consumer = $1 and running_until < clock_timestamp() and not types <@ ${KEPT}
          and not exists (select from unnest(types) as type, tenon.inbox
                           where type = any (${KEPT}) and lane = tenon.aside($1, type) and state = 'pending')`,
      ...params,
    );
    const [{ count, lanes }] = await query<{ count: number; lanes: string | null }>(
      `with gone as (
         delete from tenon.inbox where consumer = $1 and ($3 or state <> 'done' and envelope ->> 'type' <> all (${KEPT}))
         returning state, lane, due_at)
       select count(*) filter (where state <> 'done')::int,
              (array_agg(lane) filter (where due_at is not null))::text as lanes from gone`,
      ...params,
      !kept,
    );
    await query("select tenon.give_turns($1::text::uuid[]), pg_notify('tenon_inbox', 'turn ' || $2)", lanes, consumer);
    return count;
  });
}

async function refuseIfHandled(query: Query, consumer: string, kept: readonly string[] | undefined): Promise<void> {
  const rows = await query<{ type: string }>(
    `select distinct unnest(types) as type from tenon.readers
      where consumer = $1 and least(running_until, awaited_until) > clock_timestamp() order by 1`,
    consumer,
  );
  const handled = rows.map(({ type }) => type).filter((type) => !kept || type !== JOB_TYPE && !kept.includes(type));
  if (handled.length === 0) return;
  const types = handled.filter((type) => type !== JOB_TYPE).join(", ");
  throw new FailureError(fail(
    "FAILED_PRECONDITION",
    "STILL_HANDLED",
    `An instance of another release still runs ${consumer}${types && `, and handles ${types}`}. Nothing was ` +
      "forgotten. Stop that release first. An instance that was killed counts as running for 15 s.",
  ));
}
