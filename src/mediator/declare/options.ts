/** The names of the options of `T`. A name that is left out is a compile error, and those of outer layers may be added. */
export type OptionNames<T> = Readonly<Record<keyof T, true> & Record<string, true>>;

/**
 * Refuses an option that would be ignored. An application runs without its types being checked, and a misspelt
 * `resource` or `rateLimit` would leave an operation unguarded.
 */
export function refuseUnknown(subject: string, given: unknown, known: Readonly<Record<string, true>>): void {
  if (typeof given !== "object" || given === null) return;
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined || Object.hasOwn(known, name)) continue;
    throw new TypeError(
      `${subject} has the unknown option "${name}". Its options are ${Object.keys(known).join(", ")}.`,
    );
  }
}

/** Refuses a value that is given, and is none of `choices`. */
export function refuseOther(subject: string, option: string, value: unknown, choices: readonly string[]): void {
  if (value === undefined || choices.includes(value as string)) return;
  throw new TypeError(`${subject} has ${option}: ${JSON.stringify(value)}. Use one of ${choices.join(", ")}.`);
}
