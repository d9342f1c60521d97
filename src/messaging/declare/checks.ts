import type { Module } from "../../mediator/declare/module.ts";
import { parseDuration } from "../../mediator/time/duration.ts";
import { nextRun } from "../inbox/schedules.ts";
import { type Consumer, consumerName, consumersOf } from "./consumer.ts";

/** Everything that is wrong with the modules' consumers, sagas and jobs, each with its fix. */
export function checkConsumers(modules: readonly Module[]): string[] {
  return modules.flatMap((module) =>
    [...Map.groupBy(consumersOf(module), ({ name }) => name).values()].flatMap((same) => {
      const problems = same.length > 1
        ? [`is declared ${same.length} times. Rename one.`]
        : [...checkConsumer(same[0])];
      return problems.map((problem) => `The consumer "${consumerName(module, same[0])}" ${problem}`);
    })
  );
}

/** What holds on every broker, so that an application can move between them. */
function isRoutable(type: unknown): boolean {
  return typeof type === "string" && !/[\s\p{C}*>]|(^|\.)(\.|$)/u.test(type) &&
    new TextEncoder().encode(type).length <= 255;
}

function* checkConsumer(
  { name, events, attempts, concurrency, backoff, timeout, schedule }: Consumer,
): Iterable<string> {
  if (!/^[a-z][\w-]{0,62}$/i.test(name)) yield 'has a name that is not valid. Use letters, digits, "_" and "-".';
  for (const [type, same] of Map.groupBy(events, ({ type }) => type)) {
    if (same.length > 1) yield `has ${same.length} handlers for ${type}. Keep one.`;
    if (type !== same[0].message.typeName && !String(type).startsWith("tenon.") && !isRoutable(type)) {
      yield `has a handler for the type ${
        JSON.stringify(type)
      }, which a broker cannot route by. Use up to 255 bytes, ` +
        'with no space, "*", ">" or empty part between dots.';
    }
  }
  for (const [option, value] of Object.entries({ attempts, concurrency })) {
    if (value !== undefined && !(Number.isInteger(value) && value > 0)) {
      yield `has ${option}: ${value}. Give a whole number above zero.`;
    }
  }
  for (const duration of [backoff, timeout]) {
    if (duration !== undefined && !parseDuration(duration)) {
      yield `has the duration ${JSON.stringify(duration)}. Write it like "30s".`;
    }
  }
  try {
    // From long ago, so that a schedule which has run out does not stop the next start.
    if (schedule && !nextRun(schedule, new Date(0))) yield `has a bad schedule: "${schedule.cron}" names no time.`;
  } catch (error) {
    yield `has a bad schedule: ${(error as Error).message}`;
  }
}
