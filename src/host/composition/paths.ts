import { isGraphqlPath } from "../../gateway/graphql/serve/endpoint.ts";
import { MCP_PATH } from "../../gateway/mcp/tools.ts";
import { checkPaths } from "../../gateway/paths/checks.ts";
import { isProbePath } from "../../gateway/probes/probes.ts";
import { routeName } from "../../mediator/declare/http-route.ts";
import { type Module, operationsOf, routesOf } from "../../mediator/declare/module.ts";
import { methodName } from "../../mediator/declare/operation.ts";

const CONSOLE = /^\/_tenon(\/|$)/;
const STANDARD = /^\/(grpc\.(health|reflection)|tenon\.(routes|mcp))\.v[\w.]+\/\w+$/;

/** Tells what Tenon itself serves at a path, in any environment. */
export function ownPaths(modules: readonly Module[]): (path: string) => string | undefined {
  const methods = new Set(modules.flatMap(operationsOf).map(({ method }) => `/${methodName(method)}`));
  const hasTools = modules.flatMap(operationsOf).some(({ exposure }) => exposure.mcp);
  return (path) => {
    if (hasTools && path === MCP_PATH) return "MCP";
    if (methods.has(path) || STANDARD.test(path)) return `the RPC method at ${path}`;
    if (CONSOLE.test(path)) return "the console";
    return isGraphqlPath(path) ? "GraphQL" : isProbePath(path) ? "a health probe" : undefined;
  };
}

export function checkRoutePaths(modules: readonly Module[]): Iterable<string> {
  const declared = modules.flatMap((module) =>
    routesOf(module).map((route) => ({
      ...route.http,
      owner: `the route ${routeName(route)} of module "${module.name}"`,
    }))
  );
  return checkPaths(declared, ownPaths(modules));
}
