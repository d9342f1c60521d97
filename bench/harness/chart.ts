import { figureOf, type Result } from "./results.ts";
import { formatNumber } from "./table.ts";

const WIDTH = 800;
const MARGIN = 16;
const BARS_LEFT = 250;
const LONGEST_BAR = 450;
const LINE = 22;

// It has a background of its own, since the page around it may not follow the reader's color scheme.
const STYLE = `
  svg { --paper: #ffffff; --ink: #1f2328; --peer: #a8b1bb; --tenon: #0b6bcb; font: 13px system-ui, sans-serif }
  @media (prefers-color-scheme: dark) { svg { --paper: #0d1117; --ink: #e6edf3; --peer: #59636e; --tenon: #4c9fff } }
  .paper { fill: var(--paper) } .peer { fill: var(--peer) } .tenon { fill: var(--tenon) }
  text { fill: var(--ink) } line { stroke: var(--ink) } .title { font-weight: 600 }`;

/** One group of bars for each workload, on a scale of its own from zero. A line spans the lowest to the highest round. */
export function drawChart(results: readonly Result[]): string {
  const shapes: string[] = [];
  let y = MARGIN;
  for (const { title, measures, rows } of results) {
    const unit = measures === "rate" ? "per second, more is better" : "MiB, less is better";
    shapes.push(`<text x="${MARGIN}" y="${y + 14}"><tspan class="title">${title}</tspan> (${unit})</text>`);
    const longest = Math.max(...rows.map((row) => figureOf(row, measures).max));
    const x = (value: number): number => BARS_LEFT + Math.round(value / longest * LONGEST_BAR);
    for (const row of rows) {
      y += LINE;
      const { median, min, max } = figureOf(row, measures);
      const kind = row.contender === "tenon" ? "tenon" : "peer";
      shapes.push(
        `<text x="${BARS_LEFT - 8}" y="${y + 14}" text-anchor="end">${row.title}</text>`,
        `<rect class="${kind}" x="${BARS_LEFT}" y="${y + 2}" width="${x(median) - BARS_LEFT}" height="16" rx="2"/>`,
        `<line x1="${x(min)}" x2="${x(max)}" y1="${y + 10}" y2="${y + 10}"/>`,
        `<text x="${x(max) + 6}" y="${y + 14}">${formatNumber(median)}${row.errors > 0 ? ", with errors" : ""}</text>`,
      );
    }
    y += LINE + MARGIN;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y}" viewBox="0 0 ${WIDTH} ${y}" role="img">`,
    "<title>Tenon and its peers: the median of each workload</title>",
    `<style>${STYLE}\n</style>`,
    `<rect class="paper" width="${WIDTH}" height="${y}" rx="6"/>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
