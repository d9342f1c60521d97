import type { DescMethod } from "@bufbuild/protobuf";
import { isDeepStrictEqual } from "node:util";
import { isPattern } from "../../gateway/contracts/matching.ts";
import { kindOf, kindsByPattern } from "../../host/upstreams/upstream-methods.ts";
import type { UpstreamMethod } from "../../host/upstreams/upstream.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import { pagedItems, type PagingOptions } from "../../mediator/features/paging/cursors.ts";
import { toAccess } from "./access-rules.ts";
import type { MethodEntry, UpstreamEntry } from "./format.ts";
import { fieldName, findAll } from "./names.ts";
import type { Path, Source } from "./source.ts";

interface Entry {
  readonly key: string;
  readonly path: Path;
  readonly says: MethodEntry | false;
  readonly methods: ReadonlySet<DescMethod>;
}

export interface ChosenMethod {
  readonly options: UpstreamMethod;
  /** Where each of them is written. */
  readonly paths: Readonly<Record<string, Path>>;
}

/** The options of each method that is not left out, by its full name. For each option, the narrowest entry wins. */
export function chooseMethods(
  all: readonly DescMethod[],
  { name, entry: { methods = {}, queries, mutations }, source }: { name: string; entry: UpstreamEntry; source: Source },
): Map<string, ChosenMethod> {
  const entries = Object.entries(methods).map(([key, says]): Entry => {
    const path = ["upstreams", name, "methods", key];
    return { key, path, says, methods: new Set(findAll(key, all, { source, path, what: `method of "${name}"` })) };
  });
  const patterns = { queries: [queries ?? []].flat(), mutations: [mutations ?? []].flat() };
  const kinds = kindsByPattern(
    all,
    patterns,
    (problem, option, index) => source.add(["upstreams", name, option, index], `In ${option}, ${problem}`),
  );
  const chosen = new Map<string, ChosenMethod>();
  for (const method of all) {
    const own = entries.filter((entry) => entry.methods.has(method));
    const [first, second] = own.filter(({ key }) => !isPattern(key));
    if (second) source.add(second.path, `"${second.key}" is the same method as "${first.key}". Merge the two.`);
    if (narrowest(own).some(({ says }) => says === false)) continue;

    const said: Record<string, unknown> = { kind: kinds.get(method) };
    const paths: Record<string, Path> = {};
    const given = own.flatMap((entry) =>
      Object.entries(entry.says).map(([option, value]) => ({ entry, option, value }))
    );
    for (
      const [option, offers] of Map.groupBy(given.filter(({ value }) => value !== undefined), ({ option }) => option)
    ) {
      const best = narrowest(offers.map(({ entry }) => entry));
      const [winner, ...others] = offers.filter(({ entry }) => best.includes(entry));
      said[option] = winner.value;
      paths[option] = [...winner.entry.path, option];
      const rival = others.find(({ value }) => !isDeepStrictEqual(value, winner.value))?.entry;
      if (!rival || second) continue;
      source.add(
        [...rival.path, option],
        `"${rival.key}" and "${winner.entry.key}" differ on the ${option} of ${methodName(method)}, and neither is ` +
          `narrower. Give the ${option} in an entry "${method.parent.name}.${method.name}".`,
      );
    }
    chosen.set(methodName(method), { options: toOptions(said, method, { source, paths }), paths });
  }
  return chosen;
}

function narrowest(entries: readonly Entry[]): Entry[] {
  return entries.filter((entry) => !entries.some((other) => isNarrower(other, entry)));
}

/** A name is narrower than a pattern, and a pattern than one that matches all of its methods and more, or its text. */
function isNarrower(a: Entry, b: Entry): boolean {
  if (!isPattern(b.key) || !isPattern(a.key)) return isPattern(b.key);
  if (!a.methods.isSubsetOf(b.methods)) return false;
  return a.methods.size < b.methods.size || (covers(b.key, a.key) && !covers(a.key, b.key));
}

function covers(pattern: string, text: string): boolean {
  return new RegExp(`^${pattern.split("*").map(RegExp.escape).join(".*")}$`, "i").test(text);
}

function toOptions(
  { access, cache, paging, rateLimit, graphql, kind, ...rest }: MethodEntry,
  method: DescMethod,
  { source, paths }: { source: Source; paths: ChosenMethod["paths"] },
): UpstreamMethod {
  const usual = kindOf(method);
  if (kind && usual === "stream") {
    source.add(paths.kind, `${methodName(method)} answers with a stream, so it has no kind. Give that to others only.`);
    kind = undefined;
  }
  if (cache && (kind ?? usual) !== "query") {
    const fix = `Give it ${usual === "stream" ? "" : "kind: query or "}cache: false.`;
    source.add(paths.cache, `${methodName(method)} is a ${kind ?? usual}, and only a query has a cache. ${fix}`);
    cache = undefined;
  }
  if (typeof graphql === "object" && graphql.result !== undefined) {
    graphql = { ...graphql, result: fieldName(graphql.result, method.output, source, [...paths.graphql, "result"]) };
  }
  if (typeof graphql === "object" && graphql.count !== undefined) {
    graphql = { ...graphql, count: fieldName(graphql.count, method.input, source, [...paths.graphql, "count"]) };
  }
  const options = {
    ...rest,
    kind,
    graphql,
    access: access && toAccess(access),
    cache: cache || undefined,
    paging: paging && toPaging(paging, (kind ?? usual) === "query" && method, paths.paging, source),
    rateLimit: rateLimit || undefined,
  };
  // A key that is there would hide what `defaults` says.
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

function toPaging(
  paging: NonNullable<MethodEntry["paging"]>,
  query: DescMethod | false,
  path: Path,
  source: Source,
): PagingOptions | undefined {
  const item = query && pagedItems(query)?.message;
  if (!item) {
    source.add(path, "Only a query with page_size, page_token, next_page_token and one list has paging. Remove it.");
    return undefined;
  }
  const [first, ...rest] = [paging.by].flat().flatMap((name) => fieldName(name, item, source, [...path, "by"]) ?? []);
  return first === undefined ? undefined : { ...paging, by: [first, ...rest] };
}
