export interface Spread {
  readonly median: number;
  readonly min: number;
  readonly max: number;
}

/** Interpolates between the two nearest values. Of no values, it is NaN. */
export function percentile(values: readonly number[], fraction: number): number {
  const sorted = Float64Array.from(values).sort();
  const place = (sorted.length - 1) * fraction;
  const below = sorted[Math.floor(place)];
  return below + (sorted[Math.ceil(place)] - below) * (place % 1);
}

export function spreadOf(values: readonly number[]): Spread {
  return { median: percentile(values, 0.5), min: percentile(values, 0), max: percentile(values, 1) };
}

export interface Estimate {
  readonly median: number;
  /** Holds the true median with a confidence of at least 95%. Fewer than six values give none. */
  readonly interval?: readonly [number, number];
}

/** The interval lies between two of the values: of 15, the 4th and the 12th. It assumes no distribution. */
export function estimateOf(values: readonly number[]): Estimate {
  const sorted = Float64Array.from(values).sort();
  const count = sorted.length;
  // How many values lie below the true median is binomial. `exactly` is the chance that `rank` of them do.
  let rank = 0;
  for (let exactly = 0.5 ** count, atMost = exactly; atMost <= 0.025; atMost += exactly) {
    exactly *= (count - rank) / ++rank;
  }
  return { median: percentile(values, 0.5), interval: rank > 0 ? [sorted[rank - 1], sorted[count - rank]] : undefined };
}
