import { isGraphqlPath } from "../../gateway/graphql/serve/endpoint.ts";
import { MCP_PATH } from "../../gateway/mcp/tools.ts";
import { OPENAPI_PATH } from "../../gateway/openapi/options.ts";
import { checkPaths } from "../../gateway/paths/checks.ts";
import { isProbePath } from "../../gateway/probes/probes.ts";
import { bindingName, bindingsOf, type Findings } from "../../gateway/rest/bindings.ts";
import { type Place, placesOf } from "../../gateway/rest/places.ts";
import { routeName } from "../../mediator/declare/http-route.ts";
import { type Module, operationsOf, routesOf } from "../../mediator/declare/module.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import { toEndpoint } from "../../mediator/dispatch/endpoint.ts";

const CONSOLE = /^\/_tenon(\/|$)/;
const STANDARD = /^\/(grpc\.(health|reflection)|tenon\.(routes|mcp))\.v[\w.]+\/\w+$/;

/** Tells what Tenon itself serves at a path, in any environment. */
export function ownPaths(modules: readonly Module[]): (path: string) => string | undefined {
  const methods = new Set(modules.flatMap(operationsOf).map(({ method }) => `/${methodName(method)}`));
  const hasTools = modules.flatMap(operationsOf).some(({ exposure }) => exposure.mcp);
  const hasDocument = modules.flatMap(operationsOf).some(({ exposure }) => exposure.http);
  return (path) => {
    if (hasTools && path === MCP_PATH) return "MCP";
    if (methods.has(path) || STANDARD.test(path)) return `the RPC method at ${path}`;
    if (CONSOLE.test(path)) return "the console";
    if (hasDocument && path === OPENAPI_PATH) return "the OpenAPI document";
    return isGraphqlPath(path) ? "GraphQL" : isProbePath(path) ? "a health probe" : undefined;
  };
}

/** Where an application serves REST. What is wrong with those paths, or with its routes', is added to `findings`. */
export function planPaths(modules: readonly Module[], findings: Findings): Place[] {
  const reservedFor = ownPaths(modules);
  const endpoints = modules.flatMap((module) => operationsOf(module).map((each) => toEndpoint(module, each)));
  const places = placesOf(bindingsOf(endpoints, findings), reservedFor, findings);
  const routes = modules.flatMap((module) =>
    routesOf(module).map((route) => ({
      ...route.http,
      owner: `the route ${routeName(route)} of module "${module.name}"`,
    }))
  );
  const bound = places.map(({ bindings: [first] }) => ({ ...first, owner: bindingName(first) }));
  findings.problems.push(...checkPaths([...routes, ...bound], reservedFor));
  return places;
}
