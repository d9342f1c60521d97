import type { DescMethod } from "@bufbuild/protobuf";
import type { GraphqlOptions } from "../../gateway/graphql/schema/options.ts";
import { kindsByPattern } from "../../host/upstreams/upstream-methods.ts";
import type { UpstreamMethod } from "../../host/upstreams/upstream.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import { CliError } from "../cli-error.ts";
import type { FlagValues } from "../command.ts";

export const MAPPING_FLAGS = {
  mapping: { value: "N", help: "How contracts become a schema: 2 has exact types and plainer names. Default: 1" },
  query: { value: "PATTERN", many: true, help: "Methods that only read, such as Range or '*Status'. May be repeated" },
  mutation: { value: "PATTERN", many: true, help: "Methods that write, whatever their names suggest. May be repeated" },
} as const;

type Flags = FlagValues<typeof MAPPING_FLAGS>;

export function mappingOfFlags({ mapping = "1" }: Flags): GraphqlOptions["mapping"] {
  const number = Number(mapping);
  if (number === 1 || number === 2) return number;
  throw new CliError(`--mapping must be 1 or 2, and is "${mapping}".`, 2);
}

/** What `--query` and `--mutation` say of each of `methods`. */
export function kindsOfFlags(flags: Flags, methods: readonly DescMethod[]): (method: DescMethod) => UpstreamMethod {
  const problems: string[] = [];
  const kinds = kindsByPattern(
    methods,
    { queries: flags.query, mutations: flags.mutation },
    (problem, option) => problems.push(`--${option === "queries" ? "query" : "mutation"} ${problem}`),
  );
  if (problems.length > 0) throw new CliError(problems.join("\n"), 2);
  const byName = new Map([...kinds].map(([method, kind]) => [methodName(method), kind]));
  return (method) => ({ kind: byName.get(methodName(method)) });
}
