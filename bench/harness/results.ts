import { type ContenderName, CONTENDERS } from "./contenders.ts";
import type { Round } from "./load.ts";
import { type Spread, spreadOf } from "./statistics.ts";
import type { Workload } from "./workloads.ts";

export interface Row {
  readonly contender: ContenderName;
  readonly title: string;
  readonly rate: Spread;
  readonly p50Ms: Spread;
  readonly p99Ms: Spread;
  readonly rssMiB: Spread;
  readonly cpu: Spread;
  /** These two count the warm-up too. */
  readonly answers: number;
  readonly errors: number;
  readonly rounds: readonly Round[];
}

export interface Verdict {
  readonly against: string;
  readonly bound: "at least" | "at most";
  readonly target: number;
  readonly ratio: number;
  /** Never, if either side had errors. */
  readonly met: boolean;
}

export interface Result extends Pick<Workload, "name" | "title" | "measures"> {
  readonly rows: readonly Row[];
  readonly verdicts: readonly Verdict[];
}

/** `untimed` rounds count only towards the totals. */
export function toRow(contender: ContenderName, rounds: readonly Round[], untimed: readonly Round[]): Row {
  const of = (read: (round: Round) => number): Spread => spreadOf(rounds.map(read));
  return {
    contender,
    title: CONTENDERS[contender].title,
    rate: of(({ answers, seconds }) => answers / seconds),
    p50Ms: of(({ p50Ms }) => p50Ms),
    p99Ms: of(({ p99Ms }) => p99Ms),
    rssMiB: of(({ rssMiB }) => rssMiB),
    cpu: of(({ cpu }) => cpu),
    answers: [...untimed, ...rounds].reduce((sum, { answers }) => sum + answers, 0),
    errors: [...untimed, ...rounds].reduce((sum, { errors }) => sum + errors, 0),
    rounds,
  };
}

export function figureOf(row: Row, measures: Workload["measures"]): Spread {
  return measures === "rate" ? row.rate : row.rssMiB;
}

export function judge(
  row: Row,
  other: Row,
  { measures, target }: Pick<Workload, "measures"> & { target: number },
): Verdict {
  const ratio = figureOf(row, measures).median / figureOf(other, measures).median;
  const within = measures === "rate" ? ratio >= target : ratio <= target;
  const bound = measures === "rate" ? "at least" : "at most";
  return { against: other.title, bound, target, ratio, met: within && row.errors + other.errors === 0 };
}

/** Judges each of a workload's targets whose two sides both ran. */
export function toResult({ name, title, measures, targets }: Workload, rows: readonly Row[]): Result {
  const tenon = rows.find(({ contender }) => contender === "tenon");
  const verdicts = rows.flatMap((other) => {
    const target = targets[other.contender];
    return tenon && target ? [judge(tenon, other, { measures, target })] : [];
  });
  return { name, title, measures, rows, verdicts };
}
