/** Milliseconds, or a number with a unit: `"250ms"`, `"30s"`, `"5m"`, `"24h"`, `"7d"`. */
export type Duration = number | `${number}${"ms" | "s" | "m" | "h" | "d"}`;

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

/** Whole milliseconds above zero, or `undefined` for anything that is not such a duration. */
export function parseDuration(value: string | number): number | undefined {
  const match = /^(\d+(?:\.\d+)?) *(ms|s|m|h|d)?$/.exec(String(value).trim().toLowerCase());
  if (!match) return undefined;
  const product = Number(match[1]) * UNITS[match[2] ?? "ms"];
  // In binary, 1.1 hours are a little over 3,960,000 ms, which must not be rounded up.
  const ms = Number.isInteger(product) ? product : Math.ceil(Number(product.toPrecision(15)));
  return ms > 0 && Number.isSafeInteger(ms) ? ms : undefined;
}

export function toMilliseconds(duration: Duration): number {
  const ms = parseDuration(duration);
  if (ms === undefined) {
    throw new RangeError(`${JSON.stringify(duration)} is not a duration above zero. Write it like "250ms" or "30s".`);
  }
  return ms;
}
