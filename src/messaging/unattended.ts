import type { Logger } from "../mediator/log.ts";
import type { Query } from "../storage/statements.ts";
import { listSetAside } from "./readers.ts";

/** A worker that is only slow holds claims, whose time lies ahead. */
const UNATTENDED = `
  select consumer from (select distinct consumer from tenon.subscriptions) as known
   where (select max(due_at) < now() and min(due_at) < now() - interval '1 minute'
            from tenon.inbox where inbox.consumer = known.consumer and due_at is not null)`;

/**
 * Gives a check that warns, once each time, of a consumer whose events gather in this database while no process takes
 * them. Nothing else would tell of processes that were given different databases.
 */
export function watchUnattended(query: Query, hosts: (consumer: string) => boolean, log: Logger): () => Promise<void> {
  let reported: string[] = [];
  return async () => {
    const rows = await query<{ consumer: string }>(UNATTENDED);
    const consumers = rows.map(({ consumer }) => consumer).filter((consumer) => !hosts(consumer));
    for (const consumer of consumers.filter((consumer) => !reported.includes(consumer))) {
      log.warn(
        `Events for ${consumer} have waited for over a minute, and no process takes them. Start its module on the ` +
          `same DATABASE_URL, or set AMQP_URL everywhere. If it was removed, run "tenon events forget ${consumer}".`,
        { consumer },
      );
    }
    reported = consumers;
  };
}

/** Gives a check that warns, once each time, of a type whose events have been set aside. */
export function watchSetAside(query: Query, log: Logger): () => Promise<void> {
  let reported: string[] = [];
  return async () => {
    const found = await listSetAside(query);
    for (const { consumer, type } of found.filter(({ consumer, type }) => !reported.includes(`${consumer} ${type}`))) {
      log.warn(
        `No instance handles ${type} for ${consumer}, so these events are set aside and their keys go on. They are ` +
          `applied if the handler comes back. If it was removed for good, run "tenon events forget ${consumer}".`,
        { consumer, type },
      );
    }
    reported = found.map(({ consumer, type }) => `${consumer} ${type}`);
  };
}
