import * as v from "valibot";

/** The parts of Valibot's schemas and actions that say what a value has to be. */
export interface Rule {
  readonly type?: string;
  readonly async?: boolean;
  readonly entries?: Readonly<Record<string, Rule>>;
  readonly wrapped?: Rule;
  readonly item?: Rule;
  readonly pipe?: readonly Rule[];
  readonly options?: readonly unknown[];
  readonly literal?: unknown;
  readonly requirement?: unknown;
}

/** Fields that a first call does better without. */
export const LEFT_OUT = /^(pageSize|pageToken|after|before|last|readMask)$/;

const BY_NAME: readonly (readonly [RegExp, string])[] = [
  [/email/i, "ada@example.com"],
  [/password/i, "correct horse battery"],
  [/currency/i, "USD"],
  [/(url|uri|link)$/i, "https://example.com"],
  [/(date|day)$/i, "2030-01-31"],
];
const OTHER_FORMS = [
  ...BY_NAME.map(([, text]) => text),
  "00000000-0000-4000-8000-000000000000",
  "2030-01-31T12:00:00Z",
];

/** A rule with all that it wraps and pipes through. */
function partsOf(rule: Rule | undefined): Rule[] {
  return rule ? [rule, ...partsOf(rule.wrapped), ...rule.pipe?.flatMap(partsOf) ?? []] : [];
}

export function ruleOfField(rule: Rule | undefined, name: string): Rule | undefined {
  return partsOf(rule).find(({ entries }) => entries?.[name])?.entries?.[name];
}

/** As many items as the rule demands, and one at least. */
export function exampleList<T>(rule: Rule | undefined, item: (rule: Rule | undefined) => T): T[] {
  const value = item(partsOf(rule).find((part) => part.item)?.item);
  return Array.from({ length: Math.min(leastLength(rule), 20) }, () => value);
}

function leastLength(rule: Rule | undefined): number {
  const least = partsOf(rule).find(({ type }) => type === "min_length" || type === "length")?.requirement;
  return Math.max(1, Number(least ?? 1));
}

/** A rule that is asynchronous may look things up, so it is not asked. */
export function accepts(rule: Rule | undefined, value: unknown): boolean {
  try {
    // Every rule here is a whole schema: the validator, or one that it holds.
    return !rule || rule.async === true || v.safeParse(rule as v.GenericSchema, value).success;
  } catch {
    return false;
  }
}

/** The values that a rule names itself: its choices and its limits. */
function namedBy(rule: Rule | undefined): unknown[] {
  return partsOf(rule).flatMap(({ options = [], literal, requirement }) => [...options, literal, requirement]);
}

export function exampleText(name: string, rule: Rule | undefined): string {
  const named = namedBy(rule);
  const idPrefixes = named.flatMap((each) =>
    each instanceof RegExp ? /^\^([a-z_]+_)\[/.exec(each.source)?.[1] ?? [] : []
  );
  const candidates = [
    ...BY_NAME.filter(([pattern]) => pattern.test(name)).map(([, text]) => text),
    "Example",
    ...idPrefixes.map((prefix) => prefix + "0".repeat(26)),
    ...named.filter((each) => typeof each === "string"),
    ...["x", "X", "1"].map((character) => character.repeat(Math.min(leastLength(rule), 200))),
    ...OTHER_FORMS,
  ];
  return candidates.find((text) => accepts(rule, text)) ?? candidates[0];
}

export function exampleNumber(rule: Rule | undefined): number {
  const limits = namedBy(rule).filter((each) => typeof each === "number" || typeof each === "bigint").map(Number);
  const candidates = [1, ...limits, ...limits.map((limit) => limit + 1), 0];
  return candidates.find((each) => accepts(rule, each) || (Number.isInteger(each) && accepts(rule, BigInt(each)))) ?? 1;
}
