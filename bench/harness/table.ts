import type { Result, Verdict } from "./results.ts";
import type { Spread } from "./statistics.ts";

/** Three significant digits, and no fewer than the whole number has. */
function formatNumber(value: number): string {
  if (Number.isNaN(value)) return "?";
  return value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export function formatRatio(ratio: number): string {
  return ratio.toFixed(2);
}

/** The ratios and then the figures, as Markdown tables. A figure is a median, a rate with its lowest and highest round. */
export function formatTables(results: readonly Result[]): string {
  const ratios = results.flatMap(({ verdicts }) => verdicts.map(verdictCells));
  const figures = results.flatMap(({ title, rows }) =>
    rows.map((row, index) => [
      index === 0 ? title : "",
      row.title,
      formatSpread(row.rate),
      ...[row.cpuMicros, row.p50Ms, row.p99Ms, row.rssMiB].map(({ median }) => formatNumber(median)),
      formatNumber(row.errors),
    ])
  );
  return [
    ...ratios.length > 0
      ? [markdown(["Workload", "Against", "Target", "Ratio (95% interval)", "Verdict"], ratios)]
      : [],
    markdown(
      ["Workload", "Contender", "Per second", "CPU, µs each", "p50, ms", "p99, ms", "RSS, MiB", "Errors"],
      figures,
    ),
  ].join("\n\n");
}

function verdictCells({ subject, against, figure, target, ratio: { median, interval }, met }: Verdict): string[] {
  const ratio = formatRatio(median) + (interval ? ` (${interval.map(formatRatio).join("–")})` : "");
  if (target === undefined) return [subject, against, "", ratio, ""];
  const doubt = interval && interval[0] < target && target < interval[1] ? ", within the noise" : "";
  const bound = figure === "rate" ? "at least" : "at most";
  return [subject, against, `${bound} ${target}`, ratio, (met ? "met" : "**missed**") + doubt];
}

function formatSpread({ median, min, max }: Spread): string {
  const [middle, low, high] = [median, min, max].map(formatNumber);
  return low === high ? middle : `${middle} (${low}–${high})`;
}

function markdown(head: readonly string[], rows: readonly string[][]): string {
  const widths = head.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column].length)));
  return [head, widths.map((width) => "-".repeat(width)), ...rows]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}
