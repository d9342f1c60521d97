import type { Result } from "./results.ts";
import type { Spread } from "./statistics.ts";

/** Three significant digits, and no fewer than the whole number has. */
export function formatNumber(value: number): string {
  if (Number.isNaN(value)) return "?";
  return value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

/** The figures and the targets, as two Markdown tables. A figure is a median, with the lowest and highest round. */
export function formatTables(results: readonly Result[]): string {
  const figures = results.flatMap(({ title, rows }) =>
    rows.map((row, index) => [
      index === 0 ? title : "",
      row.title,
      ...[row.rate, row.p50Ms, row.p99Ms, row.rssMiB].map(formatSpread),
      `${formatNumber(Math.round(row.cpu.median * 100))}%`,
      formatNumber(row.errors),
    ])
  );
  const targets = results.flatMap(({ title, verdicts }) =>
    verdicts.map(({ against, bound, target, ratio, met }) => [
      title,
      against,
      `${bound} ${target}`,
      formatNumber(ratio),
      met ? "met" : "**missed**",
    ])
  );
  return [
    markdown(["Workload", "Contender", "Per second", "p50, ms", "p99, ms", "RSS, MiB", "CPU", "Errors"], figures),
    ...targets.length > 0 ? [markdown(["Workload", "Tenon against", "Target", "Ratio", "Verdict"], targets)] : [],
  ].join("\n\n");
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
