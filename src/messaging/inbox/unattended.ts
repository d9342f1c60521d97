import type { Logger } from "../../mediator/observe/log.ts";
import type { Query } from "../../storage/session/statements.ts";
import { listSetAside } from "./readers.ts";

/** A worker that is only slow holds claims, whose time lies ahead. */
const UNATTENDED = `
  select consumer from (select distinct consumer from tenon.subscriptions) as known
   where (select max(due_at) < now() and min(due_at) < now() - interval '1 minute'
            from tenon.inbox where inbox.consumer = known.consumer and due_at is not null)`;

/** Those whose events wait in a broker, or have yet to come. */
const GONE = `
  select consumer from tenon.readers where consumer in (select consumer from tenon.subscriptions) group by consumer
  having max(awaited_until) < now()
     and not exists (select from tenon.inbox where inbox.consumer = readers.consumer and due_at is not null)`;

type Check = () => Promise<void>;

/**
 * Gives a check that warns of a consumer whose events gather in this database while no process takes them. Nothing else
 * would tell of processes that were given different databases.
 */
export function watchUnattended(query: Query, hosts: (consumer: string) => boolean, log: Logger): Check {
  return warnOnce(
    log,
    async () => (await query<{ consumer: string }>(UNATTENDED)).filter(({ consumer }) => !hosts(consumer)),
    ({ consumer }) =>
      `Events for ${consumer} have waited for over a minute, and no process takes them. Start its module on the ` +
      `same DATABASE_URL, or set one broker everywhere. If it was removed, run "tenon events forget ${consumer}".`,
  );
}

/** Gives a check that warns of a consumer that only a release which no longer runs has had. */
export function watchRemoved(query: Query, declared: readonly string[], log: Logger): Check {
  return warnOnce(
    log,
    async () => (await query<{ consumer: string }>(GONE)).filter(({ consumer }) => !declared.includes(consumer)),
    ({ consumer }) =>
      `No instance has the consumer ${consumer}, and its events are still collected. If it was removed for good, run ` +
      `"tenon events forget ${consumer}", and with a broker delete its queue or subscription.`,
  );
}

/** Gives a check that warns of a type whose events have been set aside. */
export function watchSetAside(query: Query, log: Logger): Check {
  return warnOnce(
    log,
    () => listSetAside(query),
    ({ consumer, type }) =>
      `No instance handles ${type} for ${consumer}, so these events are set aside and their keys go on. They are ` +
      `applied if the handler comes back. If it was removed for good, run "tenon events forget ${consumer}".`,
  );
}

/** Warns of what `find` gives, unless it gave that the last time too. */
function warnOnce<Found extends Readonly<Record<string, unknown>>>(
  log: Logger,
  find: () => Promise<Found[]>,
  describe: (found: Found) => string,
): Check {
  let reported = new Map<string, Found>();
  return async () => {
    const found = new Map((await find()).map((each) => [describe(each), each]));
    for (const [message, each] of found) if (!reported.has(message)) log.warn(message, each);
    reported = found;
  };
}
