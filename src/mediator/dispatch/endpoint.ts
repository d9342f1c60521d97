import type { DescMethod } from "@bufbuild/protobuf";
import type { OperationInfo } from "../declare/context.ts";
import { type HttpRoute, routeName } from "../declare/http-route.ts";
import type { Module } from "../declare/module.ts";
import type { Adapter, Operation, Spec } from "../declare/operation.ts";
import { versionOf } from "../declare/versions.ts";

/** An operation, a route or a task in its place in an application. */
export interface Endpoint {
  /** Its `method` is the one that the handler was written for. */
  readonly info: OperationInfo;
  readonly module: Module;
  readonly spec: Spec;
  /** The same in every version, such as `catalog.CatalogService.GetProduct`. */
  readonly key: string;
  /** The method that clients call. */
  readonly method?: DescMethod;
  readonly adapters: readonly Adapter[];
}

export interface MethodEndpoint extends Endpoint {
  readonly method: DescMethod;
  readonly exposure: Operation["exposure"];
}

export function toEndpoint(module: Module, operation: Operation): MethodEndpoint {
  const { kind, method, spec, exposure, adapters, version = versionOf(method) } = operation;
  const handled = adapters.at(-1)?.to ?? method;
  return {
    info: { module: module.name, name: method.name, version, kind, method: handled },
    key: `${module.name}.${method.parent.name}.${method.name}`,
    module,
    spec,
    method,
    exposure,
    adapters,
  };
}

export interface RouteEndpoint extends Endpoint {
  readonly http: HttpRoute["http"];
}

export function toRouteEndpoint(module: Module, route: HttpRoute): RouteEndpoint {
  const { http, spec, writes } = route;
  const name = routeName(route);
  const info: OperationInfo = {
    module: module.name,
    name,
    version: 1,
    kind: writes ? "command" : "query",
    route: http,
  };
  return { info, key: `${module.name}.${name}`, module, spec, http, adapters: [] };
}

export function writes({ info }: Endpoint): boolean {
  return info.kind !== "query" && info.kind !== "stream";
}
