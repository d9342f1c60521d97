const LONG_PAUSE_MS = 500;

/** Spans in the order of their tree, each with its depth. One whose parent is in another process is a root. */
export function inTreeOrder(spans) {
  const seen = new Set();
  const byParent = Map.groupBy(spans, ({ id, parentId }) => {
    const parent = seen.has(parentId) ? parentId : undefined;
    seen.add(id);
    return parent;
  });
  const below = (id, depth) =>
    (byParent.get(id) ?? []).flatMap((span) => [{ span, depth }, ...below(span.id, depth + 1)]);
  return below(undefined, 0);
}

/** Maps times to shares of the width. Long pauses are cut short, or a retry would squeeze all the rest into a line. */
export function timeScale(spans) {
  const { start } = spans[0];
  const pauses = [];
  let end = start;
  for (const span of spans) {
    if (span.start - end > LONG_PAUSE_MS) pauses.push({ until: span.start, length: span.start - end });
    end = Math.max(end, span.start + (span.durationMs ?? 0));
  }
  const busy = Math.max(0.001, pauses.reduce((rest, { length }) => rest - length, end - start));
  const kept = busy / 20;
  const shortened = (at) =>
    pauses.reduce((sum, { until, length }) => at >= until ? sum - length + kept : sum, at - start);
  const width = busy + pauses.length * kept;
  return {
    totalMs: end - start,
    shareOf: (at) => shortened(at) / width,
    cuts: pauses.map(({ until }) => (shortened(until) - kept / 2) / width),
  };
}
