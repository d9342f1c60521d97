import { printSchema } from "graphql";
import { chooseVersion } from "../../gateway/contracts/api-versions.ts";
import { subgraphSdl } from "../../gateway/graphql/federation/subgraph.ts";
import { bindingsOf } from "../../gateway/rest/bindings.ts";
import type { Application } from "../../host/application.ts";
import { documentOf } from "../../host/composition/openapi.ts";
import { planPaths } from "../../host/composition/paths.ts";
import { endpointsOf } from "../../host/composition/plan.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { parseVariables, type Variables } from "../../host/settings/environment.ts";
import { SETTINGS } from "../../host/settings/settings.ts";
import { anyone } from "../../mediator/features/access/rules.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand, type FlagValues } from "../command.ts";
import { checkedSchemas, loadApplication } from "../load-application.ts";
import { compileProtos } from "../protos/compile-protos.ts";
import { gatewayFor } from "../protos/gateway-application.ts";
import { kindsOfFlags, MAPPING_FLAGS, mappingOfFlags } from "../protos/mapping-flags.ts";

export const schema: Command = defineCommand({
  summary: "Print the GraphQL schema or the OpenAPI document of the application, or of any .proto files",
  flags: {
    "openapi": { help: "Print the OpenAPI document of the REST API" },
    "proto": {
      value: "PATH",
      many: true,
      help: "A folder, a .proto file or a descriptor set, in place of the application. May be repeated",
    },
    ...MAPPING_FLAGS,
    "federation": { help: "Print the SDL of a subgraph, as for an application that is one" },
    "client": { help: "Print a subgraph's schema without federation, for a frontend that calls it directly" },
    "config": { value: "FILE", help: "A gateway's file, in place of the application. This also checks it" },
    "api-version": {
      value: "N",
      help: "Default: TENON_API_VERSION, or else the oldest. With --openapi, the paths of all",
    },
    "app": APP_FLAG,
  },
  examples: [
    "schema > schema.graphql",
    "schema --api-version 2",
    "schema --openapi > openapi.json",
    "schema --proto ../billing/protos --mapping 2",
  ],
  async run(flags) {
    if (flags.config && (flags.proto || flags.app)) throw new CliError("Give --config without --proto and --app.", 2);
    if (!flags.proto && (flags.query || flags.mutation)) {
      throw new CliError("--query and --mutation go with --proto. An upstream takes queries and mutations.", 2);
    }
    if (flags.client && flags.federation) throw new CliError("Give --client or --federation, not both.", 2);
    const mapping = flags.mapping ? mappingOfFlags(flags) : undefined;
    const declared = flags.config
      ? await checkedFleet(flags.config)
      : flags.proto
      ? await gatewayOf(flags.proto, flags, flags.openapi)
      : await loadApplication(flags.app);
    const federation = !flags.client && (declared.graphql?.federation || flags.federation);
    const application = { ...declared, graphql: { ...declared.graphql, ...mapping && { mapping }, federation } };
    const { byVersion, notices } = checkedSchemas(application);
    const versions = [...byVersion.keys()];
    const variables = flags.proto ? {} : processVariables();
    const asked = flags["api-version"] ?? variables.TENON_API_VERSION?.trim();
    const version = chooseVersion(asked ? [asked] : [], versions, versions[0]);
    if (!version.ok) throw new CliError(version.failure.message, 2);
    const shown = flags.openapi ? restNotices(application) : notices;
    for (const notice of shown) console.error("%s", `Notice: ${notice}`);
    const chosen = byVersion.get(version.value)!;
    const text = flags.openapi
      ? printDocument(application, variables, flags["api-version"] ? version.value : undefined)
      : subgraphSdl(chosen) ?? printSchema(chosen);
    console.log("%s", text);
  },
});

async function gatewayOf(
  protos: readonly string[],
  flags: FlagValues<typeof MAPPING_FLAGS>,
  http: boolean | undefined,
): Promise<Application> {
  const contracts = await compileProtos(protos);
  const optionsOf = kindsOfFlags(flags, contracts.services.flatMap(({ methods }) => methods));
  return gatewayFor([{ name: "upstream", contracts, defaults: { access: anyone, http }, optionsOf }]);
}

function restNotices({ modules }: Application): string[] {
  const notices: string[] = [];
  planPaths(modules, { problems: [], notices });
  return notices;
}

function printDocument(application: Application, variables: Variables, version: number | undefined): string {
  if (bindingsOf(endpointsOf(application.modules)).length === 0) {
    throw new CliError(
      "Nothing is served over REST. Give an operation the option http, or a contract a google.api.http annotation.",
    );
  }
  const problems: string[] = [];
  const { OIDC_ISSUER, TENON_API_VERSION, TENON_TENANTS } = SETTINGS;
  const settings = parseVariables({ OIDC_ISSUER, TENON_API_VERSION, TENON_TENANTS }, variables, problems);
  if (problems.length > 0) throw new CliError(problems.join("\n"));
  return JSON.stringify(documentOf(application, settings, version), null, 2);
}

async function checkedFleet(file: string): Promise<Application> {
  const { loadFleet } = await import("../gateway-file/load-fleet.ts");
  return (await loadFleet(file, processVariables(), { checks: true })).application;
}
