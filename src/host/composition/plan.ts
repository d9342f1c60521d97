import { refuseUnknownGraphqlOptions } from "../../gateway/graphql/schema/option-names.ts";
import { buildSchemas, type Schemas } from "../../gateway/graphql/schema/schema.ts";
import { checkTools } from "../../gateway/mcp/tools.ts";
import type { Place } from "../../gateway/rest/places.ts";
import { checkModules } from "../../mediator/declare/checks.ts";
import { provide, type Provision } from "../../mediator/declare/dependency.ts";
import { type Module, operationsOf } from "../../mediator/declare/module.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { DEFAULT_TENANT } from "../../mediator/dispatch/caller.ts";
import { type MethodEndpoint, toEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { checkConsumers } from "../../messaging/declare/checks.ts";
import { type Application, defineApp } from "../application.ts";
import { BROKER_SETTINGS, checkBrokers } from "../settings/brokers.ts";
import { checkDapr } from "../settings/dapr.ts";
import { Environment, parseVariables, type Variables } from "../settings/environment.ts";
import { checkProvider } from "../settings/provider-checks.ts";
import { checkSettings, type HostSettings, SETTINGS } from "../settings/settings.ts";
import { checkTopology, readTopology, type Topology } from "../settings/topology.ts";
import { planPaths } from "./paths.ts";

/** All that can be known of an application without opening anything. */
export interface Plan {
  readonly settings: HostSettings;
  readonly development: boolean;
  readonly topology: Topology;
  /** Those that the settings name, and the default one. */
  readonly tenants: readonly string[];
  /** Whether this process runs the authenticators and hears revocations, or leaves both to the modules' processes. */
  readonly authenticates: boolean;
  readonly schemas: Schemas;
  readonly rest: readonly Place[];
  readonly defaultVersion: number;
  /** The hosted modules' own settings, and the environment. */
  readonly provisions: readonly Provision[];
}

export function endpointsOf(modules: readonly Module[]): MethodEndpoint[] {
  return modules.flatMap((module) => operationsOf(module).map((operation) => toEndpoint(module, operation)));
}

/** The GraphQL schemas and the REST paths of an application. Their problems, and its modules', are added to `problems`. */
export function planSchemas(application: Application, problems: string[]): Schemas & { readonly rest: Place[] } {
  const { modules, comments = {}, graphql = {}, validate } = defineApp(application);
  refuseUnknownGraphqlOptions(graphql, modules);
  problems.push(...checkModules(modules), ...checkConsumers(modules), ...checkTools(endpointsOf(modules)));
  const notices: string[] = [];
  const rest = planPaths(modules, { problems, notices });
  const source = { routes: endpointsOf(modules), modules, comments, graphql, validate };
  const schemas = buildSchemas(source, problems);
  return { ...schemas, rest, notices: [...schemas.notices, ...notices] };
}

/** @throws StartupError with every problem of the settings, the topology, the modules and the schemas. */
export function planApplication(application: Application, variables: Variables, { edge = false } = {}): Plan {
  const { modules } = application;
  const problems: string[] = [];
  // An application with a transport of its own may use these variables for that, in any form.
  const unset = application.transport && Object.fromEntries(BROKER_SETTINGS.map((name) => [name, undefined]));
  const forHost = { ...variables, ...unset };
  const settings = parseVariables(SETTINGS, forHost, problems);
  const topology = readTopology(modules, settings, variables, problems);
  problems.push(
    ...checkSettings(settings, variables, topology.hosted.length > 0),
    ...checkBrokers(forHost),
    ...checkDapr(modules, topology, settings),
    ...checkProvider(settings, variables, application.claims !== undefined),
    ...checkTopology(modules, topology, settings, application.transport !== undefined),
  );
  const development = settings.TENON_ENV === "development";
  const bare = topology.hosted.length === 0;
  const verifies = (settings.JWT_SECRET ?? settings.OIDC_ISSUER) !== undefined;
  // A worker has no timers between requests, and its requests cannot wait for each other.
  const authenticates = !bare || (!edge && verifies && settings.TENON_SERVICE_SECRET !== undefined);
  const authenticators = application.authenticators ?? [];
  const vouches = (authenticators.length > 0 || application.revocations) && topology.hosted.length < modules.length;
  if (vouches && !bare && !development && !settings.TENON_SERVICE_SECRET) {
    problems.push(
      "Authenticators and revocations reach across processes, so TENON_SERVICE_SECRET must be set. " +
        "Use the output of `openssl rand -hex 32`.",
    );
  }
  const provisions = [
    provide(Environment, { development }),
    ...[...topology.hosted, ...authenticates ? authenticators.map(({ options }) => options) : []].flatMap((
      { settings },
    ) => settings ? [provide(settings, parseVariables(settings.entries, variables, problems))] : []),
  ];
  const { rest, ...schemas } = planSchemas(application, problems);
  const versions = [...schemas.byVersion.keys()];
  // The oldest, so that adding a version changes nothing for clients that name none.
  const defaultVersion = settings.TENON_API_VERSION ?? versions[0];
  if (problems.length === 0 && !versions.includes(defaultVersion)) {
    problems.push(`TENON_API_VERSION is ${defaultVersion}, which no module serves. Use ${versions.join(" or ")}.`);
  }
  if (problems.length > 0) throw new StartupError([...new Set(problems)]);
  const tenants = [...new Set([DEFAULT_TENANT, ...settings.TENON_TENANTS])];
  return { settings, development, topology, tenants, authenticates, schemas, rest, defaultVersion, provisions };
}
