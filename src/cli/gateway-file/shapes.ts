// The parts that the file's format is made of. A message follows the name of the option, and never shows its value.
import * as v from "valibot";
import { type Duration, parseDuration } from "../../mediator/time/duration.ts";
import { suggestion } from "../arguments.ts";

type Schema<T> = v.GenericSchema<unknown, T>;

/** Valibot takes a list for an object. */
function noList<T>(schema: Schema<T>, message: string): Schema<T> {
  const refusal = v.never(message);
  return v.lazy((input) => Array.isArray(input) ? refusal : schema);
}

/** Options by name. Every one that is not `v.optional` must be given. */
export function options<E extends v.ObjectEntries>(
  entries: E,
): Schema<v.InferOutput<v.StrictObjectSchema<E, undefined>>> {
  const known = Object.keys(entries);
  const notMapping = `must be a mapping with options such as ${known.slice(0, 3).join(", ")}.`;
  const message = ({ expected, input }: v.StrictObjectIssue): string =>
    expected === "never"
      ? `is not an option here.${suggestion(String(input), known) || ` Use one of ${known.join(", ")}.`}`
      : expected === "Object"
      ? notMapping
      : "is missing. Add it.";
  return noList(v.strictObject(entries, message), notMapping);
}

export function byName<T>(value: Schema<T>): Schema<Record<string, T>> {
  const message = 'must be a mapping, with "name: value" on each line and no dashes.';
  return noList(v.record(v.string(), value, message), message);
}

export function list<T>(item: Schema<T>): Schema<T[]> {
  return v.array(item, "must be a list, such as [a, b].");
}

export function oneOrMore<T>(item: Schema<T>): Schema<T | T[]> {
  const several = v.pipe(list(item), v.minLength(1, "is an empty list. Add to it, or remove it."));
  return choice([item, several], (input) => Array.isArray(input) ? several : item);
}

/** A union whose mistakes are those of the member that was meant. Editors ask with no input, and get all members. */
export function choice<const Members extends readonly Schema<unknown>[]>(
  members: Members,
  meant: (input: unknown) => Members[number],
): Schema<v.InferOutput<Members[number]>> {
  const all = v.union(members);
  return v.lazy((input) => input === undefined ? all : meant(input));
}

/** A mapping or a list, or else a scalar. */
export function either<S, C>(scalar: Schema<S>, collection: Schema<C>): Schema<S | C> {
  return choice([scalar, collection], (input) => typeof input === "object" && input !== null ? collection : scalar);
}

export function optional<T>(schema: Schema<T>, description: string): v.OptionalSchema<Schema<T>, undefined> {
  return v.optional(v.pipe(schema, v.description(description)));
}

export function word<const Words extends readonly string[]>(...words: Words): Schema<Words[number]> {
  return v.picklist(words, ({ input }) => `must be ${words.join(" or ")}.${suggestion(String(input), words)}`);
}

export function whole(least: number): Schema<number> {
  const message = `must be a whole number from ${least} up.`;
  return v.pipe(v.number(message), v.integer(message), v.minValue(least, message));
}

export const Text: Schema<string> = v.pipe(v.string("must be text."), v.nonEmpty("is empty. Give it a value."));
export const Flag: Schema<boolean> = v.boolean("must be true or false.");
export const Off: Schema<false> = v.literal(false, "must be a mapping with options, or false.");

const NO_DURATION = "must be a time above zero with its unit, such as 250ms, 30s or 5m.";
export const Time = v.pipe(
  v.string(NO_DURATION),
  // A bare number would be milliseconds, where whoever writes `ttl: 60` means seconds.
  v.check((value) => /[a-z]/i.test(value) && parseDuration(value) !== undefined, NO_DURATION),
) as Schema<Duration>;

export const Day: Schema<string> = v.pipe(
  Text,
  v.check((text) => /^\d{4}-\d\d-\d\d/.test(text) && !isNaN(Date.parse(text)), "must be a date, such as 2030-01-31."),
);
