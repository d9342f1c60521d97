import { buildSchemas, type Schemas } from "../gateway/graphql/schema.ts";
import { checkModules } from "../mediator/checks.ts";
import { provide, type Provision } from "../mediator/dependency.ts";
import { toEndpoint } from "../mediator/endpoint.ts";
import { operationsOf } from "../mediator/module.ts";
import { StartupError } from "../mediator/startup-error.ts";
import type { Application } from "./application.ts";
import { Environment, parseVariables, type Variables } from "./environment.ts";
import { type HostSettings, readSettings } from "./settings.ts";

/** All that can be known of an application without opening anything. */
export interface Plan {
  readonly settings: HostSettings;
  readonly schemas: Schemas;
  readonly defaultVersion: number;
  /** The modules' own settings, and the environment. */
  readonly provisions: readonly Provision[];
}

/** The GraphQL schemas of an application. Problems of its modules and of its schemas are added to `problems`. */
export function planSchemas(application: Application, problems: string[]): Schemas {
  const { modules, comments = {}, graphql = {} } = application;
  problems.push(...checkModules(modules));
  const endpoints = modules.flatMap((module) => operationsOf(module).map((operation) => toEndpoint(module, operation)));
  return buildSchemas({ routes: endpoints, modules, comments, graphql }, problems);
}

/** @throws StartupError with every problem of the settings, the modules and the schemas. */
export function planApplication(application: Application, variables: Variables): Plan {
  const problems: string[] = [];
  const settings = readSettings(variables, problems);
  const provisions = [
    provide(Environment, { development: settings.TENON_ENV === "development" }),
    ...application.modules.flatMap((module) =>
      module.settings ? [provide(module.settings, parseVariables(module.settings.entries, variables, problems))] : []
    ),
  ];
  const schemas = planSchemas(application, problems);
  const versions = [...schemas.byVersion.keys()];
  // The oldest, so that adding a version changes nothing for clients that name none.
  const defaultVersion = settings.TENON_API_VERSION ?? versions[0];
  if (problems.length === 0 && !versions.includes(defaultVersion)) {
    problems.push(`TENON_API_VERSION is ${defaultVersion}, which no module serves. Use ${versions.join(" or ")}.`);
  }
  if (problems.length > 0) throw new StartupError([...new Set(problems)]);
  return { settings, schemas, defaultVersion, provisions };
}
