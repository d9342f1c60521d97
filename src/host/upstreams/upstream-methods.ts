import type { DescMethod } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import { matching } from "../../gateway/contracts/matching.ts";
import { lowerFirst, Namespace, packagePrefix, upperFirst } from "../../gateway/graphql/schema/model/names.ts";
import { annotationOf } from "../../gateway/rest/rules.ts";
import { answersWithStream, methodName, type Operation } from "../../mediator/declare/operation.ts";

/** What a method of an existing service is, as far as its contract tells. Where it does not tell, it is a command. */
export function kindOf(method: DescMethod): Operation["kind"] {
  if (answersWithStream(method)) return "stream";
  const reads = method.idempotency === MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS ||
    annotationOf(method)[0]?.method === "GET" ||
    /^([Gg]et|[Ll]ist|[Ss]earch|[Bb]atch(Get|_get))(?![a-z])/.test(method.name);
  return reads ? "query" : "command";
}

export interface KindPatterns {
  readonly queries?: readonly string[];
  readonly mutations?: readonly string[];
}

/** The kinds that names and patterns give to methods. `refuse` hears of each that fits none, or one of the other kind. */
export function kindsByPattern(
  methods: readonly DescMethod[],
  patterns: KindPatterns,
  refuse: (problem: string, option: keyof KindPatterns, index: number) => void,
): Map<DescMethod, "query" | "command"> {
  const kinds = new Map<DescMethod, "query" | "command">();
  for (const [option, kind] of [["queries", "query"], ["mutations", "command"]] as const) {
    patterns[option]?.forEach((pattern, index) => {
      const all = matching(pattern, methods);
      const found = all.filter((method) => !answersWithStream(method));
      const both = found.find((method) => (kinds.get(method) ?? kind) !== kind);
      const problem = both
        ? `matches ${methodName(both)}, which is also named as a query. Narrow one of the two.`
        : all.length === 0
        ? 'matches no method. Write a name such as "Range" or "KV.Range", in which * stands for any text.'
        : found.length === 0 && "matches only streams, which are subscriptions. Remove it.";
      if (problem) refuse(`"${pattern}" ${problem}`, option, index);
      for (const method of found) kinds.set(method, kind);
    });
  }
  return kinds;
}

/** Root field names for methods that share one: the service's name goes in front, and then the package's. */
export function distinctNames(methods: readonly DescMethod[], inCase = lowerFirst): Map<DescMethod, string> {
  const names = new Map<DescMethod, string>();
  const spellings = [
    (method: DescMethod) => method.name,
    (method: DescMethod) => method.parent.name + upperFirst(method.name),
    (method: DescMethod) =>
      packagePrefix(method.parent.file.proto.package) + method.parent.name + upperFirst(method.name),
  ];
  for (const spell of spellings) {
    const taken = new Set(names.values());
    const waiting = methods.filter((method) => !names.has(method));
    for (const [name, same] of Map.groupBy(waiting, (method) => inCase(spell(method)))) {
      if ((same.length === 1 && !taken.has(name)) || spell === spellings.at(-1)) {
        for (const method of same) names.set(method, name);
      }
    }
  }
  const namespace = new Namespace();
  return new Map([...names].map(([method, name]) => [method, namespace.claim(name)]));
}
