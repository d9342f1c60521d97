import type { Endpoint, MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { routesAt } from "../contracts/api-versions.ts";
import type { Binding } from "../rest/bindings.ts";
import { versionHeader } from "./parameters.ts";
import type { ParameterObject } from "./types.ts";

export interface Versions {
  readonly endpoints: readonly MethodEndpoint[];
  /** That of a request which names none. */
  readonly defaultVersion: number;
  /** Only what this version of the API serves. Default: every path. */
  readonly version?: number;
}

/** The bindings of a document. It has one version of each method and path, with the header that picks it. */
export function shownAt(
  bindings: readonly Binding[],
  { endpoints, defaultVersion, version }: Versions,
): { binding: Binding; headers: ParameterObject[] }[] {
  const current = version === undefined ? undefined : new Set(routesAt(endpoints, version));
  const versionOf = ({ endpoint }: Binding): number => endpoint.info.version;
  const groups = Map.groupBy(
    bindings,
    ({ method, template }) => JSON.stringify([method, template.segments, template.verb]),
  );
  return [...groups.values()].flatMap((group) => {
    group.sort((a, b) => versionOf(a) - versionOf(b));
    const usual = group.findLast((each) => versionOf(each) <= defaultVersion) ?? group[0];
    const binding = current ? group.findLast(({ endpoint }) => current.has(endpoint)) : usual;
    if (!binding) return [];
    const isShared = group.some((other) => versionOf(other) !== versionOf(binding));
    return { binding, headers: isShared ? [versionHeader(version ?? versionOf(binding), binding !== usual)] : [] };
  });
}

/** What to say of a deprecated operation. */
export function deprecationOf({ method, module, info }: Endpoint): string | undefined {
  if (!method) return undefined;
  const ofVersion = module.deprecations?.find(({ version }) => version === info.version);
  if (!ofVersion) return method.deprecated || method.parent.deprecated ? "" : undefined;
  const { since, sunset, link } = ofVersion;
  const day = (date: Date): string => date.toISOString().slice(0, 10);
  return `Version ${info.version} is deprecated${since ? ` since ${day(since)}` : ""}` +
    `${sunset ? `, and ends on ${day(sunset)}` : ""}.${link ? ` See <${new URL(link).href}>.` : ""}`;
}
