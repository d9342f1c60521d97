import type { ConsumerInfo } from "@nats-io/jetstream";
import { sleep } from "../../../mediator/time/sleep.ts";
import type { BrokerState } from "../broker-state.ts";
import { ANSWER_MS, type Session } from "./link.ts";
import { codeOf, diagnose, NO_MESSAGE } from "./troubles.ts";

const TRIM_EVERY_MS = 5000;
const DELETES_AT_ONCE = 200;

/**
 * Removes the events that every durable of the stream has acknowledged, other systems' too. Answers whether any went.
 * Interest retention would do this, but NATS 2.9 then loses unacknowledged messages at a restart.
 */
export async function trim(session: Session): Promise<boolean> {
  const { manager: { streams }, connection, stream: { name } } = session;
  const { config, state: { first_seq, last_seq, messages } } = await streams.info(name);
  // Whoever has set these wants a history.
  if (messages === 0 || config.deny_purge || config.deny_delete || config.max_age > 0) return false;
  const done = await doneUpTo(session, last_seq);
  if (done < first_seq) return false;
  // A purge makes the durables of 2.9 forget what is unacknowledged. One past the last message might take a new one.
  const [major, minor] = connection.info!.version.split(".").map(Number);
  if (major > 2 || minor >= 10) await streams.purge(name, { seq: done });
  for (let tried = 0;;) {
    const first = (await streams.info(name)).state.first_seq;
    if (first > done || first <= tried) return true;
    tried = first;
    const places = Array.from({ length: Math.min(done - first + 1, DELETES_AT_ONCE) }, (_, index) => first + index);
    await Promise.all(places.map((seq) =>
      streams.deleteMessage(name, seq, false).catch((error) => {
        if (!NO_MESSAGE.includes(codeOf(error))) throw error;
      })
    ));
  }
}

/** Trims for as long as the session lasts, unless another process is seen to do it. It never rejects. */
export async function keepTrimming(session: Session, state: BrokerState): Promise<void> {
  const { manager, stream, ended } = session;
  const start = async (): Promise<number> => (await manager.streams.info(stream.name)).state.first_seq;
  for (let seen: number | undefined;;) {
    await sleep(TRIM_EVERY_MS, ended);
    if (ended.aborted) return;
    try {
      const now = await start();
      seen = now === (seen ?? now) && await trim(session) ? await start() : now;
      state.recover(trim);
    } catch (error) {
      const [trouble, cause] = diagnose(error);
      // Anything else passes, or is met by publishing and reading too.
      if (trouble === "CREDENTIALS_REFUSED") state.fail(trouble, `Removing stored events: ${cause}`, trim);
    }
  }
}

/** `last` must have been read before, since a durable that is made meanwhile starts after it. */
async function doneUpTo({ connection, manager, stream: { name } }: Session, last: number): Promise<number> {
  // By name, since a cluster leaves out of its list of states the durables that do not answer.
  const answer = await connection.request(`$JS.API.CONSUMER.NAMES.${name}`, undefined, { timeout: ANSWER_MS });
  const { consumers, total, error } = answer.json<{ consumers: string[] | null; total: number; error?: unknown }>();
  if (error || total > (consumers?.length ?? 0)) return 0;
  const states = await Promise.all((consumers ?? []).map((durable) => manager.consumers.info(name, durable)));
  return Math.min(last, ...states.map(placeOf));
}

function placeOf({ config, delivered, ack_floor, num_pending, num_ack_pending }: ConsumerInfo): number {
  if (num_ack_pending > 0) return ack_floor.stream_seq;
  // A durable with a filter may stay at the last message that matched.
  return (config.filter_subject || config.filter_subjects) && num_pending === 0 ? Infinity : delivered.stream_seq;
}
