import type { Endpoint, RouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Binding } from "../rest/bindings.ts";

/**
 * An id for each binding and route, such as `CatalogService_GetProduct_v2`. It does not depend on what else there is,
 * unless two packages have a service and a method of one name.
 */
export function operationIds(bindings: readonly Binding[], routes: readonly RouteEndpoint[]): Map<object, string> {
  const ids = new Map<object, string>();
  const taken = new Set<string>();
  const give = (owner: object, base: string): void => {
    let id = base;
    for (let count = 2; taken.has(id); count++) id = `${base}_${count}`;
    taken.add(id);
    ids.set(owner, id);
  };
  const services = new Map<string, string>();
  for (const binding of bindings) {
    const { method: { parent, name }, info: { version } } = binding.endpoint;
    const rest = `_${name}${version === 1 ? "" : `_v${version}`}`;
    const first = services.get(parent.name + rest) ?? parent.typeName;
    services.set(parent.name + rest, first);
    give(binding, (first === parent.typeName ? parent.name : parent.typeName.replaceAll(".", "_")) + rest);
  }
  for (const route of routes) {
    give(route, `${route.http.method.toLowerCase()} ${route.http.path}`.match(/[a-z\d]+/gi)!.join("_"));
  }
  return ids;
}

/** `GetProduct` is "Get product". */
export function summaryOf({ method, info }: Endpoint): string {
  if (!method) return info.name;
  const [first, ...rest] = method.name.match(/[A-Z]+\d*(?![a-z])|[A-Z]?[a-z\d]+/g) ?? [method.name];
  return [first, ...rest.map((word) => /[a-z]/.test(word) ? word.toLowerCase() : word)].join(" ");
}

/** The service, or the module of a route. */
export function tagOf({ method, module, info }: Endpoint): string {
  return method ? method.parent.name + (info.version === 1 ? "" : ` v${info.version}`) : module.name;
}
