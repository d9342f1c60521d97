import type { DescMethod } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import { lowerFirst, Namespace, packagePrefix, upperFirst } from "../../gateway/graphql/schema/names.ts";
import { annotationOf } from "../../gateway/rest/rules.ts";
import { answersWithStream, type Operation } from "../../mediator/declare/operation.ts";

/** What a method of an existing service is, as far as its contract tells. Where it does not tell, it is a command. */
export function kindOf(method: DescMethod): Operation["kind"] {
  if (answersWithStream(method)) return "stream";
  const reads = method.idempotency === MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS ||
    annotationOf(method)[0]?.method === "GET" ||
    /^([Gg]et|[Ll]ist|[Ss]earch|[Bb]atch(Get|_get))(?![a-z])/.test(method.name);
  return reads ? "query" : "command";
}

/** Root field names for methods that share one: the service's name goes in front, and then the package's. */
export function distinctNames(methods: readonly DescMethod[]): Map<DescMethod, string> {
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
    for (const [name, same] of Map.groupBy(waiting, (method) => lowerFirst(spell(method)))) {
      if ((same.length === 1 && !taken.has(name)) || spell === spellings.at(-1)) {
        for (const method of same) names.set(method, name);
      }
    }
  }
  const namespace = new Namespace();
  return new Map([...names].map(([method, name]) => [method, namespace.claim(name)]));
}
