import type { Module } from "../../mediator/declare/module.ts";
import type { Query } from "../../storage/session/statements.ts";
import { type Envelope, toJsonParameter } from "../envelope.ts";

/** An event that a broker gives to a process once, for all of its consumers. */
export interface Addressed {
  readonly envelope: Envelope;
  /** Consumers that its sender knows of. */
  readonly consumers: readonly string[];
}

/** All of the application's, and those that this process hosts on the database. */
type Modules = Readonly<Record<"modules" | "hosted", readonly Module[]>>;

/** A module that this release does not know counts as hosted here, once it has run on this database. */
const WANTED = `
  select type, consumer from tenon.subscriptions s, split_part(consumer, '.', 1) as module
   where $1::text::jsonb ? type and ($2::text::jsonb ? module or
     (not $3::text::jsonb ? module and exists (select from tenon.readers r where r.consumer = s.consumer)))`;

/**
 * Each consumer's share of some events. The database says who wants what, and not this instance's code: instances of two
 * releases share one subscription, and either may be given what only the other one handles.
 */
export async function addresseesOf(
  query: Query,
  events: readonly Addressed[],
  place: Modules,
): Promise<Map<string, Envelope[]>> {
  const [all, hosted] = [place.modules, place.hosted].map((modules) => modules.map(({ name }) => name));
  const types = [...new Set(events.map(({ envelope }) => envelope.type))];
  const rows = await query<{ type: string; consumer: string }>(WANTED, ...[types, hosted, all].map(toJsonParameter));
  const byType = Map.groupBy(rows, ({ type }) => type);
  const shares = new Map<string, Envelope[]>();
  for (const { envelope, consumers } of events) {
    const recorded = byType.get(envelope.type)?.map(({ consumer }) => consumer) ?? [];
    const named = consumers.filter((name) => hosted.includes(name.split(".", 1)[0]));
    for (const name of new Set([...recorded, ...named])) {
      if (!shares.has(name)) shares.set(name, []);
      shares.get(name)!.push(envelope);
    }
  }
  return shares;
}
