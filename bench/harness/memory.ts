import type { Entrant } from "./answers.ts";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import { lineUp } from "./line-up.ts";
import { applyLoad, type Round } from "./load.ts";
import { judge, type Result, type Row, toResult, toRow } from "./results.ts";
import type { Workload } from "./workloads.ts";

const LONGER = 10;
const MOST_GROWTH = 1.1;
const MOST_SECONDS = 600;
const READING_SECONDS = 0.2;

/** Reads each contender's memory under load once it has served `requests`, and Tenon's again after ten times as many. */
export async function measureMemory(workload: Workload, bench: Bench): Promise<Result> {
  await using cleanup = new AsyncDisposableStack();
  const rows: Row[] = [];
  let tenon: { first: Row; later: Row } | undefined;
  for (const entrant of await lineUp(workload, bench, cleanup)) {
    const history: Round[] = [];
    entrant.server.resume();
    const first = await readAfter(bench.options.requests, { entrant, history, bench });
    rows.push(first);
    if (entrant.server.name === "tenon") {
      const later = await readAfter(LONGER * served(history.slice(0, -bench.options.rounds)), {
        entrant,
        history,
        bench,
      });
      tenon = { first, later: { ...later, title: `${later.title}, after ten times the requests` } };
    }
    entrant.server.pause();
  }
  const result = toResult(workload, rows);
  if (!tenon) return result;
  const growth = judge(tenon.later, tenon.first, {
    subject: "Ten times the requests",
    figure: "memory",
    target: MOST_GROWTH,
  });
  return {
    ...result,
    rows: rows.toSpliced(rows.indexOf(tenon.first) + 1, 0, tenon.later),
    verdicts: [...result.verdicts, { ...growth, against: "Tenon before them" }],
  };
}

/** Adds seconds of load to `history` until it holds `requests`, and then a short reading under load for each round. */
async function readAfter(
  requests: number,
  { entrant, history, bench }: { entrant: Entrant; history: Round[]; bench: Bench },
): Promise<Row> {
  const { rounds } = bench.options;
  while (served(history) < requests) {
    if (history.length >= MOST_SECONDS) {
      throw new BenchError(
        `${entrant.server.name} did not serve ${requests} requests in ${MOST_SECONDS} s. Lower --requests.`,
      );
    }
    history.push(await applyLoad({ ...entrant, seconds: 1 }, bench));
  }
  for (let round = 0; round < rounds; round++) {
    history.push(await applyLoad({ ...entrant, seconds: READING_SECONDS }, bench));
  }
  return toRow(entrant.server, history.slice(-rounds), history.slice(0, -rounds));
}

function served(rounds: readonly Round[]): number {
  return rounds.reduce((sum, { answers }) => sum + answers, 0);
}
