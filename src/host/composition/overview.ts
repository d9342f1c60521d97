import { mappingOf } from "../../gateway/graphql/schema/model/mapping.ts";
import { rootOf } from "../../gateway/graphql/schema/roots/place.ts";
import { toolsOf } from "../../gateway/mcp/tools.ts";
import { bindingsOf } from "../../gateway/rest/bindings.ts";
import { routesOf } from "../../mediator/declare/module.ts";
import { methodName, takesStream } from "../../mediator/declare/operation.ts";
import { type RouteEndpoint, toRouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { consumerName, consumersOf, type Schedule } from "../../messaging/declare/consumer.ts";
import type { Application } from "../application.ts";
import { endpointsOf } from "./plan.ts";

export interface OperationOverview {
  readonly name: string;
  readonly version: number;
  readonly kind: string;
  /** Such as `shop.catalog.v1.CatalogService/GetProduct`. */
  readonly rpc: string;
  /** Such as `Query.product`. */
  readonly graphql: string | null;
  /** Such as `GET /v1/products/{id}`. */
  readonly http: readonly string[];
  /** The name of its MCP tool. */
  readonly mcp: string | null;
  readonly access: string;
  readonly internal: boolean;
  readonly deprecated: boolean;
}

export interface RouteOverview {
  readonly method: string;
  readonly path: string;
  readonly kind: string;
  readonly access: string;
}

export interface ConsumerOverview {
  /** Such as `catalog.stock`. */
  readonly name: string;
  readonly kind: "consumer" | "saga" | "job";
  readonly events: readonly string[];
  readonly schedule?: Schedule;
}

export interface ModuleOverview {
  readonly name: string;
  readonly dependsOn: readonly string[];
  readonly operations: readonly OperationOverview[];
  readonly routes: readonly RouteOverview[];
  readonly emits: readonly string[];
  readonly consumers: readonly ConsumerOverview[];
}

export interface Arrow {
  readonly from: string;
  readonly to: string;
  readonly kind: "call" | "event";
  /** The event types, for an arrow of events. */
  readonly events: readonly string[];
}

/** What an application is made of, as plain data. */
export function describeModules({ modules, graphql }: Application): ModuleOverview[] {
  const tools = new Map(toolsOf(endpointsOf(modules)).map(({ endpoint, name }) => [endpoint.method, name]));
  return modules.map((module) => ({
    name: module.name,
    dependsOn: module.dependsOn ?? [],
    operations: endpointsOf([module]).map((endpoint) => {
      const { info: { name, version, kind }, method, spec: { access }, exposure } = endpoint;
      const field = exposure.graphql && !takesStream(method) ? rootOf(endpoint, mappingOf(graphql)) : undefined;
      return {
        name,
        version,
        kind,
        rpc: methodName(method),
        graphql: field ? `${field.root}.${field.name}` : null,
        http: bindingsOf([endpoint]).map(({ method, path }) => `${method} ${path}`),
        mcp: tools.get(method) ?? null,
        access: access.description,
        internal: access.internalOnly,
        deprecated: method.deprecated || (module.deprecations?.some((each) => each.version === version) ?? false),
      };
    }),
    routes: routesOf(module).map((route) => describeRoute(toRouteEndpoint(module, route))),
    emits: module.emits?.map(({ typeName }) => typeName) ?? [],
    consumers: consumersOf(module).map((consumer) => ({
      name: consumerName(module, consumer),
      kind: consumer.schedule ? "job" : consumer.table ? "saga" : "consumer",
      // A job's tick and a saga's timeout are the framework's own.
      events: consumer.events.map(({ type }) => type).filter((type) => !type.startsWith("tenon.")),
      schedule: consumer.schedule,
    })),
  }));
}

export function describeRoute({ http, info, spec }: RouteEndpoint): RouteOverview {
  return { ...http, kind: info.kind, access: spec.access.description };
}

/** Who calls whom, and whose events reach whom. */
export function arrowsOf(modules: readonly ModuleOverview[]): Arrow[] {
  return modules.flatMap((from) => [
    ...from.dependsOn.map((to): Arrow => ({ from: from.name, to, kind: "call", events: [] })),
    ...modules.filter((to) => to !== from).flatMap((to): Arrow[] => {
      const events = from.emits.filter((type) => to.consumers.some((consumer) => consumer.events.includes(type)));
      return events.length > 0 ? [{ from: from.name, to: to.name, kind: "event", events }] : [];
    }),
  ]);
}
