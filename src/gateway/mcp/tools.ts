import type { DescMethod } from "@bufbuild/protobuf";
import { answersWithStream, methodName, takesStream } from "../../mediator/declare/operation.ts";
import { type OptionNames, refuseUnknown } from "../../mediator/declare/options.ts";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";

export interface ToolOptions {
  /** Default: the method's name in snake case, such as `place_order`. */
  readonly name?: string;
  /** What an agent reads to choose the tool. Default: the method's comment. */
  readonly description?: string;
}

declare module "../../mediator/declare/operation.ts" {
  interface Exposure<M extends DescMethod> {
    /** Makes the operation a tool at `/mcp`. */
    readonly mcp?: boolean | ToolOptions;
  }
}

export interface Tool extends ToolOptions {
  readonly name: string;
  readonly endpoint: MethodEndpoint;
}

export const MCP_PATH = "/mcp";
/** The protocol allows more, but the APIs of models take no longer name, and no dot. */
export const MAX_NAME_LENGTH = 64;
const NAME = new RegExp(`^[\\w-]{1,${MAX_NAME_LENGTH}}$`);
const OPTIONS: OptionNames<ToolOptions> = { name: true, description: true };

export function snakeCase(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z](?!s(?![a-z]))[a-z])/g, "_").toLowerCase();
}

/** The operations that say `mcp`. Where several versions of one have the same name, only the newest. */
export function toolsOf(endpoints: readonly MethodEndpoint[]): Tool[] {
  const all = endpoints.filter(({ exposure }) => exposure.mcp).map((endpoint): Tool => {
    const { name, description }: ToolOptions = Object(endpoint.exposure.mcp);
    return { name: name ?? snakeCase(endpoint.method.name), description, endpoint };
  });
  const versions = Map.groupBy(all, ({ name, endpoint }) => `${name} ${endpoint.key}`);
  return [...versions.values()].flatMap((same) => {
    const newest = Math.max(...same.map(({ endpoint }) => endpoint.info.version));
    return same.filter(({ endpoint }) => endpoint.info.version === newest);
  });
}

/** Everything that is wrong with an application's tools, each with its fix. */
export function* checkTools(endpoints: readonly MethodEndpoint[]): Iterable<string> {
  for (const endpoint of endpoints.filter(({ exposure }) => exposure.mcp)) {
    for (const problem of checkOption(endpoint)) yield `${methodName(endpoint.method)} ${problem}`;
  }
  for (const [name, same] of Map.groupBy(toolsOf(endpoints), ({ name }) => name)) {
    const subject = same.map(({ endpoint }) => methodName(endpoint.method)).join(" and ");
    if (same.length > 1) yield `${subject} share the tool name "${name}". Give all but one mcp: { name: "..." }.`;
    if (typeof name !== "string" || !NAME.test(name)) {
      yield `${subject} has the tool name ${JSON.stringify(name)}. ` +
        `Give mcp: { name: "..." } 1 to ${MAX_NAME_LENGTH} letters, digits, "_" and "-".`;
    }
  }
}

function* checkOption({ method, spec, exposure: { mcp } }: MethodEndpoint): Iterable<string> {
  if (mcp !== true && (typeof mcp !== "object" || Array.isArray(mcp))) {
    return yield `has mcp: ${JSON.stringify(mcp)}. Give true, or { name, description }.`;
  }
  refuseUnknown(`The mcp of ${methodName(method)}`, mcp, OPTIONS);
  if (mcp !== true && typeof (mcp.description ?? "") !== "string") yield "has an mcp description that is not text.";
  if (takesStream(method) || answersWithStream(method)) yield "streams, so it cannot be a tool. Remove mcp.";
  if (spec.access?.internalOnly) yield "is internal, so it cannot be a tool. Remove mcp, or give another access rule.";
}
