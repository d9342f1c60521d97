import type { DescMethod } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import type { Mapping } from "../model/mapping.ts";
import type { FieldOptions } from "../options.ts";

export interface RootPlace {
  readonly root: "Query" | "Mutation" | "Subscription";
  readonly name: string;
}

/** In the exposure of an existing service's method, which is declared before the application's mapping is known. */
export const SUGGESTED: unique symbol = Symbol("suggested place");

export interface Suggesting {
  readonly [SUGGESTED]?: (mapping: Mapping) => { readonly name: string; readonly reads: boolean };
}

export function optionsOf({ exposure }: MethodEndpoint): FieldOptions<DescMethod> {
  return typeof exposure.graphql === "object" ? exposure.graphql : {};
}

/** Whether GraphQL takes an operation for a query. */
export function onlyReads({ exposure, info }: MethodEndpoint, mapping: Mapping): boolean {
  return (exposure as Suggesting)[SUGGESTED]?.(mapping).reads ?? info.kind === "query";
}

/** Where an operation's field is, and what it is called. */
export function rootOf(route: MethodEndpoint, mapping: Mapping): RootPlace {
  const usual = (route.exposure as Suggesting)[SUGGESTED]?.(mapping).name ?? mapping.rootName(route.method.name);
  const { as, name = usual } = optionsOf(route);
  if (route.info.kind === "stream") return { root: "Subscription", name };
  return { root: onlyReads(route, mapping) && !as ? "Query" : "Mutation", name };
}
