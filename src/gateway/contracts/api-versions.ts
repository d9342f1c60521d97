import type { Module } from "../../mediator/declare/module.ts";
import type { Deprecation } from "../../mediator/declare/versions.ts";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { fail, ok, type Result } from "../../mediator/values/result.ts";

export type HeaderList = readonly (readonly [string, string])[];

/** `2`, `2.0` and `v2` are all 2. */
export function parseVersion(text: string): number | undefined {
  const match = /^v?(\d{1,6})(?:\.0+)?$/i.exec(text.trim());
  return match ? Number(match[1]) : undefined;
}

export function versionsOf(routes: readonly MethodEndpoint[]): number[] {
  return [...new Set(routes.map(({ info }) => info.version))].sort((a, b) => a - b);
}

/** What version `version` of the GraphQL API serves: each operation at its highest version that is at most that. */
export function routesAt(routes: readonly MethodEndpoint[], version: number): MethodEndpoint[] {
  const candidates = routes.filter(({ info }) => info.version <= version);
  const highest = new Map<string, number>();
  for (const { key, info } of candidates) highest.set(key, Math.max(info.version, highest.get(key) ?? 0));
  return candidates.filter(({ key, info }) => info.version === highest.get(key));
}

/** Picks a version from everything that the request says about it. */
export function chooseVersion(
  asked: readonly string[],
  supported: readonly number[],
  fallback: number,
): Result<number> {
  if (asked.length === 0) return ok(fallback);
  const refuse = (reason: string, problem: string): Result<number> =>
    fail("INVALID_ARGUMENT", reason, `${problem} Supported versions: ${format(supported)}.`);
  const versions = [...new Set(asked.flatMap((text) => text.split(",")).map(parseVersion))];
  const [version] = versions;
  if (version === undefined || versions.includes(undefined)) {
    return refuse("API_VERSION_MALFORMED", "The API version must be written like 2, 2.0 or v2.");
  }
  if (versions.length > 1) {
    return refuse("API_VERSION_CONFLICT", `The request names the API versions ${versions.join(" and ")}.`);
  }
  return supported.includes(version)
    ? ok(version)
    : refuse("API_VERSION_UNSUPPORTED", `There is no API version ${version}.`);
}

/**
 * The headers of a response in one version of the API that `routes` make up, or in none. A version is deprecated if
 * what it serves of any module is.
 */
export function versionHeaders(routes: readonly MethodEndpoint[], version: number | undefined): HeaderList {
  const byModule: Map<Module, MethodEndpoint[]> = Map.groupBy(routes, ({ module }) => module);
  const deprecationsAt = (at: number): Deprecation[] =>
    [...byModule].flatMap(([module, own]) => {
      const served = versionsOf(own).findLast((candidate) => candidate <= at);
      return module.deprecations?.filter((deprecation) => deprecation.version === served) ?? [];
    });
  const supported = versionsOf(routes);
  const deprecated = supported.filter((candidate) => deprecationsAt(candidate).length > 0);
  const current = version === undefined ? [] : deprecationsAt(version);
  const earliest = (dates: readonly (Date | undefined)[]): number =>
    Math.min(...dates.map((date) => date?.getTime() ?? Infinity));
  const since = earliest(current.map((deprecation) => deprecation.since));
  const sunset = earliest(current.map((deprecation) => deprecation.sunset));
  const links = current.flatMap(({ link }) =>
    link ? [`<${new URL(link).href}>; rel="deprecation"; type="text/html"`] : []
  );

  const headers: [string, string][] = [["api-supported-versions", format(supported)]];
  if (deprecated.length > 0) headers.push(["api-deprecated-versions", format(deprecated)]);
  if (since < Infinity) headers.push(["deprecation", `@${Math.floor(since / 1000)}`]);
  if (sunset < Infinity) headers.push(["sunset", new Date(sunset).toUTCString()]);
  if (links.length > 0) headers.push(["link", links.join(", ")]);
  return headers;
}

export function withHeaders(response: Response, headers: HeaderList): Response {
  for (const [name, value] of headers) response.headers.set(name, value);
  return response;
}

function format(versions: readonly number[]): string {
  return versions.map((version) => `${version}.0`).join(", ");
}
