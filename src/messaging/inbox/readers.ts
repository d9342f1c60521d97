import type { Query } from "../../storage/session/statements.ts";
import type { Consumer } from "../declare/consumer.ts";

/** A consumer as one instance's code declares it. Instances of another release may declare it otherwise. */
export interface Reader {
  readonly consumer: string;
  readonly instance: string;
  readonly types: readonly string[];
  /** Those of the types that begin a saga. */
  readonly beginnings: readonly string[];
  /** A job's, as JSON. */
  readonly schedule: string | null;
  /** How long its events wait for it once it has gone. */
  readonly graceMs: number;
}

/** Events that wait for a handler which no instance has, and hold up nothing. */
export type SetAside = Readonly<Record<"consumer" | "type", string>>;

const ATTEND_EVERY_MS = 5000;
/** An instance counts as running until it has missed this many turns. */
const MISSED = 3;

/** Every consumer and type that can have events set aside, with the lane of those. */
export const ASIDE_LANES =
  "(select distinct consumer, type, tenon.aside(consumer, type) as lane from tenon.readers, unnest(types) as type)";

/** SQL for a parameter that holds a JSON list of strings. */
export function textArray(parameter: string): string {
  return `array(select jsonb_array_elements_text(${parameter}::text::jsonb))`;
}

export function readerOf(
  name: string,
  { events, schedule }: Consumer,
  { instance, graceMs }: Pick<Reader, "instance" | "graceMs">,
): Reader {
  return {
    consumer: name,
    instance,
    types: events.map(({ type }) => type).sort(),
    beginnings: events.filter(({ begins }) => begins).map(({ type }) => type),
    schedule: schedule ? JSON.stringify(schedule) : null,
    graceMs,
  };
}

export function attendEveryMs({ graceMs }: Reader): number {
  return Math.min(graceMs / (MISSED + 1) || Infinity, ATTEND_EVERY_MS);
}

/** Records that the reader runs, and brings back a batch of the events set aside for it. Answers whether there was one. */
export async function attend(query: Query, reader: Reader): Promise<boolean> {
  const { consumer, instance, types, beginnings, schedule, graceMs } = reader;
  const sql = `select tenon.attend($1, $2, ${textArray("$3")}, ${textArray("$4")}, $5, $6, $7) as back`;
  const lists = [types, beginnings].map((list) => JSON.stringify(list));
  const runningMs = MISSED * ATTEND_EVERY_MS;
  return (await query<{ back: boolean }>(sql, consumer, instance, ...lists, schedule, runningMs, graceMs))[0].back;
}

/** Records that the reader has stopped, and wakes the others for what it has handed back. */
export async function leave(query: Query, { consumer, instance }: Reader): Promise<void> {
  await query(
    `with gone as (update tenon.readers set running_until = '-infinity' where consumer = $1 and instance = $2)
     select pg_notify('tenon_inbox', $2::text || ' ' || $1::text)`,
    consumer,
    instance,
  );
}

export function listSetAside(query: Query): Promise<SetAside[]> {
  return query<SetAside>(`
    select consumer, type from ${ASIDE_LANES} as aside
     where (select seq from tenon.inbox where lane = aside.lane and state = 'pending' order by seq limit 1) is not null`);
}
