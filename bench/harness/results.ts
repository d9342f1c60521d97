import type { ContenderName } from "./contenders.ts";
import type { Round } from "./load.ts";
import type { Server } from "./server.ts";
import { type Estimate, estimateOf, type Spread, spreadOf } from "./statistics.ts";
import type { Comparison, Workload } from "./workloads.ts";

export interface Row {
  readonly contender: ContenderName;
  readonly title: string;
  readonly rate: Spread;
  /** Microseconds of processor time for each answer. */
  readonly cpuMicros: Spread;
  readonly p50Ms: Spread;
  readonly p99Ms: Spread;
  readonly rssMiB: Spread;
  /** These two count the warm-up too. */
  readonly answers: number;
  readonly errors: number;
  readonly rounds: readonly Round[];
}

export interface Verdict extends Pick<Comparison, "figure" | "target"> {
  /** The workload, and what sets this ratio apart from its others. */
  readonly subject: string;
  readonly against: string;
  /** Of the ratios of the rounds, each taken with the other side's round of the same number. */
  readonly ratio: Estimate;
  /** By the median. Never, if either side had errors. */
  readonly met?: boolean;
}

export interface Result extends Pick<Workload, "name" | "title"> {
  readonly rows: readonly Row[];
  readonly verdicts: readonly Verdict[];
}

const FIGURES: Readonly<Record<Comparison["figure"], (round: Round) => number>> = {
  rate: ({ answers, seconds }) => answers / seconds,
  time: ({ answers, seconds }) => seconds / answers,
  memory: ({ rssMiB }) => rssMiB,
};

/** `untimed` rounds count only towards the totals. */
export function toRow({ name, title }: Server, rounds: readonly Round[], untimed: readonly Round[]): Row {
  const of = (read: (round: Round) => number): Spread => spreadOf(rounds.map(read));
  return {
    contender: name,
    title,
    rate: of(FIGURES.rate),
    cpuMicros: of(({ cpuSeconds, answers }) => cpuSeconds / answers * 1e6),
    p50Ms: of(({ p50Ms }) => p50Ms),
    p99Ms: of(({ p99Ms }) => p99Ms),
    rssMiB: of(FIGURES.memory),
    answers: [...untimed, ...rounds].reduce((sum, { answers }) => sum + answers, 0),
    errors: [...untimed, ...rounds].reduce((sum, { errors }) => sum + errors, 0),
    rounds,
  };
}

export function judge(
  row: Row,
  other: Row,
  { subject, figure, target }: Pick<Verdict, "subject" | "figure" | "target">,
): Verdict {
  const read = FIGURES[figure];
  const ratio = estimateOf(row.rounds.map((round, index) => read(round) / read(other.rounds[index])));
  const verdict = {
    subject: figure === "rate" ? subject : `${subject} (${figure})`,
    against: other.title,
    figure,
    ratio,
  };
  if (target === undefined) return verdict;
  const within = figure === "rate" ? ratio.median >= target : ratio.median <= target;
  return { ...verdict, target, met: within && row.errors + other.errors === 0 };
}

/** Makes each of a workload's comparisons whose two sides both ran. */
export function toResult({ name, title, comparisons }: Workload, rows: readonly Row[]): Result {
  const verdicts = comparisons.flatMap(({ of = "tenon", against, figure, target }) => {
    const [row, other] = [of, against].map((side) => rows.find(({ contender }) => contender === side));
    if (!row || !other) return [];
    return judge(row, other, { subject: of === "tenon" ? title : `${title}, ${row.title}`, figure, target });
  });
  return { name, title, rows, verdicts };
}
