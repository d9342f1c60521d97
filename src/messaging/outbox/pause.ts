import type { Logger } from "../../mediator/observe/log.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, type Query, queryAlone } from "../../storage/session/statements.ts";
import { LOCK_OUTBOX } from "./relay.ts";

/** Stops every instance from relaying. It resolves once the batch that is on its way has been published. */
export function pauseOutbox(driver: Driver): Promise<void> {
  return inTransaction(driver, async (query) => {
    await query(LOCK_OUTBOX);
    await query("insert into tenon.outbox_pause default values on conflict do nothing");
  });
}

export async function resumeOutbox(driver: Driver): Promise<void> {
  await queryAlone(driver)("delete from tenon.outbox_pause");
}

export async function isPaused(query: Query): Promise<boolean> {
  return (await query("select from tenon.outbox_pause")).length > 0;
}

/** Gives a check that warns once of each pause, so that none is forgotten. */
export function watchPause(query: Query, log: Logger): () => Promise<void> {
  let was = false;
  return async () => {
    const is = await isPaused(query);
    if (is && !was) log.warn('The outbox is paused: events wait in it until "tenon events resume"');
    was = is;
  };
}
