import { versionsOf } from "../../gateway/contracts/api-versions.ts";
import { openApiDocument } from "../../gateway/openapi/document.ts";
import type { OpenApiDocument } from "../../gateway/openapi/types.ts";
import { routesOf } from "../../mediator/declare/module.ts";
import { toRouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Application } from "../application.ts";
import type { HostSettings } from "../settings/settings.ts";
import { endpointsOf } from "./plan.ts";
import { withheldBy } from "./withheld.ts";

export type DocumentSettings = Partial<Pick<HostSettings, "OIDC_ISSUER" | "TENON_API_VERSION" | "TENON_TENANTS">>;

/** An application's OpenAPI document, with every path or with those of one API version. */
export function documentOf(application: Application, settings: DocumentSettings, version?: number): OpenApiDocument {
  const { modules, comments = {}, authenticators = [], openapi = {} } = application;
  const endpoints = endpointsOf(modules);
  return openApiDocument({
    endpoints,
    routes: modules.flatMap((module) => routesOf(module).map((route) => toRouteEndpoint(module, route))),
    comments,
    isWithheld: withheldBy(application),
    enforcesRules: () => application.validate === true,
    options: openapi,
    authenticators,
    issuer: settings.OIDC_ISSUER,
    hasTenants: Boolean(settings.TENON_TENANTS?.length || application.isTenant),
    reshapesFailures: application.http?.failure !== undefined,
    defaultVersion: settings.TENON_API_VERSION ?? versionsOf(endpoints)[0],
    version,
  });
}
