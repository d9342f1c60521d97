/** What a process holds. Memory is in MiB. */
export interface ProcessVitals {
  readonly heap: number;
  readonly rss: number;
  /** Open sockets and files. */
  readonly descriptors: number;
  readonly timers: number;
}

export interface Vitals extends ProcessVitals {
  /** Connections, as PostgreSQL counts them. */
  readonly sessions: number;
}

export interface Trend {
  readonly name: keyof Vitals;
  readonly early: number;
  readonly late: number;
  readonly allowed: number;
  readonly grew: boolean;
}

/** What may be added without a leak: compiled code, the allocator's reserve, and a pool that fills up late. */
const ALLOWED: Vitals = { heap: 2, rss: 32, descriptors: 4, timers: 4, sessions: 2 };
const WARM_UP = 0.2;

/** Leaves out the warm-up, and compares the medians of the first and the last third of the rest. */
export function trendsOf(samples: readonly Vitals[]): Trend[] {
  const warm = samples.slice(Math.ceil(samples.length * WARM_UP));
  const third = Math.ceil(warm.length / 3);
  return (Object.keys(ALLOWED) as (keyof Vitals)[]).map((name) => {
    const [early, late] = [warm.slice(0, third), warm.slice(-third)].map((part) => median(part.map((it) => it[name])));
    return { name, early, late, allowed: ALLOWED[name], grew: !(late - early <= ALLOWED[name]) };
  });
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}
