import type { Result, Verdict } from "./results.ts";
import { formatRatio } from "./table.ts";

const WIDTH = 800;
const MARGIN = 16;
const BARS_LEFT = 430;
const LONGEST_BAR = 310;
const LINE = 22;

// It has a background of its own, since the page around it may not follow the reader's color scheme.
const STYLE = `
  svg { --paper: #ffffff; --ink: #1f2328; --missed: #a8b1bb; --met: #4c9fff; font: 13px system-ui, sans-serif }
  @media (prefers-color-scheme: dark) { svg { --paper: #0d1117; --ink: #e6edf3; --missed: #59636e; --met: #1f6feb } }
  .paper { fill: var(--paper) } .missed { fill: var(--missed) } .met { fill: var(--met) }
  text, .target { fill: var(--ink) } line { stroke: var(--ink) } .even { stroke-dasharray: 2 3; opacity: 0.5 }`;

const KEY =
  "Tenon over the other side. Line: 95% interval. Tick: target. Grey: missed. For time and memory, less is better.";

/** One bar for each ratio, all on one scale from zero. */
export function drawChart(results: readonly Result[]): string {
  const verdicts = results.flatMap(({ verdicts }) => verdicts);
  const reach = ({ ratio, target = 0 }: Verdict): number => Math.max(ratio.interval?.[1] ?? ratio.median, target, 1);
  const longest = Math.max(1, ...verdicts.map(reach));
  const x = (value: number): number => BARS_LEFT + Math.round(value / longest * LONGEST_BAR);
  const bottom = MARGIN + verdicts.length * LINE;
  const height = bottom + LINE * 2 + MARGIN;
  const shapes = verdicts.flatMap((verdict, index) => {
    const { subject, against, ratio: { median, interval }, target, met } = verdict;
    const y = MARGIN + index * LINE;
    const kind = met === false ? "missed" : "met";
    return [
      `<text x="${BARS_LEFT - 8}" y="${y + 14}" text-anchor="end">${escaped(`${subject} / ${against}`)}</text>`,
      `<rect class="${kind}" x="${BARS_LEFT}" y="${y + 3}" width="${x(median) - BARS_LEFT}" height="14" rx="2"/>`,
      interval ? `<line x1="${x(interval[0])}" x2="${x(interval[1])}" y1="${y + 10}" y2="${y + 10}"/>` : [],
      target ? `<rect class="target" x="${x(target) - 1}" y="${y + 1}" width="2" height="18"/>` : [],
      `<text x="${x(reach(verdict)) + 8}" y="${y + 14}">${formatRatio(median)}</text>`,
    ].flat();
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    "<title>Tenon over its peers: the median ratio of each workload</title>",
    `<style>${STYLE}\n</style>`,
    `<rect class="paper" width="${WIDTH}" height="${height}" rx="6"/>`,
    ...shapes,
    `<line class="even" x1="${x(1)}" x2="${x(1)}" y1="${MARGIN}" y2="${bottom}"/>`,
    `<text x="${x(1)}" y="${bottom + 14}" text-anchor="middle">1</text>`,
    `<text x="${MARGIN}" y="${bottom + LINE + 14}">${KEY}</text>`,
    "</svg>\n",
  ].join("\n");
}

function escaped(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}
