import { isDeepStrictEqual } from "node:util";
import type { Flat } from "./flat-schema.ts";

/** The keyword of a bound, its exclusive twin, and the sign of a step that tightens it. */
const BOUNDS = [
  ["minimum", "exclusiveMinimum", 1],
  ["maximum", "exclusiveMaximum", -1],
  ["minLength", undefined, 1],
  ["maxLength", undefined, -1],
  ["minItems", undefined, 1],
  ["maxItems", undefined, -1],
  ["minProperties", undefined, 1],
  ["maxProperties", undefined, -1],
] as const;

/** How an input of the same type refuses what it took. */
export function* tightenings(was: Flat, is: Flat): Generator<string> {
  for (const [inclusive, exclusive, sign] of BOUNDS) {
    for (const key of exclusive ? [inclusive, exclusive] : [inclusive]) {
      const bound = is[key];
      if (bound === undefined) continue;
      const margin = (old: number | undefined): number => old === undefined ? -1 : sign * (old - bound);
      const heldAlready = (key === inclusive ? margin(was[inclusive]) >= 0 : margin(was[inclusive]) > 0) ||
        (exclusive && margin(was[exclusive]) >= 0);
      if (!heldAlready) yield `now has ${key} ${bound}`;
    }
  }
  if (is.multipleOf && (was.multipleOf ?? NaN) % is.multipleOf !== 0) yield `now has multipleOf ${is.multipleOf}`;
  if (is.uniqueItems && !was.uniqueItems) yield "now has uniqueItems";
  if (is.format && is.format !== was.format) yield `now has the format ${is.format}`;
  if (is.enum) {
    const lost = was.enum && missing(was.enum, is.enum);
    if (!lost) yield `now takes only ${listed(is.enum)}`;
    else if (lost.length > 0) yield `no longer takes ${listed(lost)}`;
  }
  // Which of two patterns takes more is not worked out, except that a 64-bit number may gain a sign.
  for (const pattern of missing(is.patterns, was.patterns)) {
    if (!was.patterns.includes(pattern.replace("-?", ""))) yield `now has the pattern ${pattern}`;
  }
  for (const rule of missing(is.refused, was.refused)) yield `no longer takes ${listed(rule.enum ?? [rule])}`;
  for (const group of is.exclusive) {
    const old = group.filter((name) => Object.hasOwn(was.properties ?? {}, name));
    if (old.length > 1 && !was.exclusive.some((other) => missing(old, other).length === 0)) {
      yield `now takes only one of ${listed(old)}`;
    }
  }
  const wasNeeded = [...was.needed, ...was.required?.map((name) => [name]) ?? []];
  for (const group of is.needed) {
    if (!wasNeeded.some((other) => missing(other, group).length === 0)) yield `now needs one of ${listed(group)}`;
  }
}

/** How an output of the same type differs. A new value of an enum is an addition, as in Protobuf and GraphQL. */
export function* losses(was: Flat, is: Flat): Generator<string> {
  if (was.format && is.format !== was.format) yield `no longer has the format ${was.format}`;
  const lost = missing(was.enum ?? [], is.enum ?? []);
  if (lost.length > 0) yield `no longer gives ${listed(lost)}`;
}

function missing<T>(values: readonly T[], from: readonly T[]): T[] {
  return values.filter((value) => !from.some((other) => isDeepStrictEqual(value, other)));
}

function listed(values: readonly unknown[]): string {
  return values.map((value) => JSON.stringify(value)).join(", ");
}
