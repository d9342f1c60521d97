import { methodName } from "../../mediator/declare/operation.ts";
import type { ReadUpstream } from "./read-upstream.ts";
import type { Path, Source } from "./source.ts";

/** For each name that the checks of a start may mention, where in the file a problem with it comes from. */
export type Landmarks = Map<string, (problem: string) => Path>;

const METHOD_TOPICS = Object.entries({
  mcp: /\b(tool|mcp)\b/,
  graphql: /graphql|exposes|upload/i,
  http: /\b(http|REST|GET|POST|PUT|PATCH|DELETE|path|body|status)\b/,
  cache: /\bcache\b/,
  kind: /is a (command|query)/,
});

const UPSTREAM_TOPICS = Object.entries({
  deprecations: /deprecates/,
  headers: /\bheaders?\b/,
});

export function markUpstream({ name, methods, contracts }: ReadUpstream, landmarks: Landmarks): void {
  const at = ["upstreams", name];
  const inUpstream = (
    problem: string,
  ): Path => [...at, ...UPSTREAM_TOPICS.filter(([, topic]) => topic.test(problem)).slice(0, 1).map(([key]) => key)];
  landmarks.set(`"${name}"`, inUpstream);
  for (const method of contracts.services.flatMap((service) => service.methods)) {
    const { paths } = methods.get(methodName(method))!;
    landmarks.set(methodName(method), (problem) => {
      const [option = ""] = METHOD_TOPICS.find(([option, topic]) => option in paths && topic.test(problem)) ?? [];
      return paths[option] ?? at;
    });
  }
}

/** Gives each problem the most exact place of those that it mentions first. */
export function placeProblems(problems: readonly string[], landmarks: Landmarks, source: Source): void {
  for (const problem of problems) {
    const mentions = [...landmarks].filter(([name]) => problem.includes(name))
      .map(([name, place]) => ({ index: problem.search(`${RegExp.escape(name)}(?![\\w])`), path: place(problem) }))
      .filter(({ index }) => index >= 0).sort((a, b) => a.index - b.index);
    // Of two methods that clash, one may have no entry of its own.
    const best = mentions.find(({ path }) => path.length > 2) ?? mentions[0];
    if (best) source.add(best.path, problem);
    else source.addUnplaced(problem);
  }
}
