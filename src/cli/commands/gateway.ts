import { bindingsOf } from "../../gateway/rest/bindings.ts";
import { endpointsOf } from "../../host/composition/plan.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { parseUrls } from "../../host/settings/remote-urls.ts";
import { fixedHeaders } from "../../host/upstreams/metadata/names.ts";
import { reachesRules } from "../../mediator/features/contract-rules/reach.ts";
import { serve } from "../../serve.ts";
import { CliError } from "../cli-error.ts";
import { type Command, defineCommand } from "../command.ts";
import { parseAccess, RULES } from "../gateway-file/access-rules.ts";
import { FILE_FLAGS, runWithFile } from "../gateway-file/flags.ts";
import { compileProtos } from "../protos/compile-protos.ts";
import type { Contracts } from "../protos/contracts.ts";
import { gatewayFor } from "../protos/gateway-application.ts";
import { HEADER_FLAGS, parseHeaderFlags } from "../protos/header-flags.ts";
import { kindsOfFlags, MAPPING_FLAGS, mappingOfFlags } from "../protos/mapping-flags.ts";
import { reflectProtos } from "../protos/reflect-protos.ts";
import { assignServices, parseRoutes, type UpstreamRoute } from "../protos/upstream-routes.ts";
import { warn } from "../terminal.ts";
import { TLS_FLAGS, tlsOfFlags } from "../tls-flags.ts";

export const gateway: Command = defineCommand({
  summary: "Serve GraphQL in front of an existing gRPC or Connect server",
  details: "It listens on PORT and GRPC_PORT, and reads the same settings as an application.",
  flags: {
    ...FILE_FLAGS,
    "upstream": {
      value: "[NAME=]URL",
      many: true,
      help:
        "A server: grpc(s):// or http(s)://, with commas between replicas. Repeat it with services or packages as NAME",
    },
    "access": { value: "RULE", help: `Who may call: ${RULES}. It has no default` },
    "proto": { value: "PATH", many: true, help: "A folder, a .proto file or a descriptor set. May be repeated" },
    "reflect": { help: "Ask the server for its contracts, in place of --proto" },
    ...MAPPING_FLAGS,
    "federation": { help: "Be an Apollo Federation 2 subgraph. Entities are declared in a --config file" },
    "mcp": { help: "Also serve each method that does not stream as an MCP tool, at /mcp" },
    "validate": { help: "Enforce the contracts' buf.validate rules" },
    "rest": { help: "Also serve each method's google.api.http annotation as REST" },
    "forward-token": { help: "Send each caller's bearer token on to the server" },
    ...HEADER_FLAGS,
    ...TLS_FLAGS,
  },
  examples: [
    "gateway --config gateway.yaml",
    "gateway --proto ./protos --upstream grpc://127.0.0.1:50051 --access public --mapping 2",
    "gateway --reflect --upstream grpcs://billing.internal:443 --access role:staff --forward-token",
    "gateway --reflect --upstream grpc://core:50051 --upstream acme.billing=grpc://billing:50051 --access public",
  ],
  async run(flags) {
    if (flags.config || flags["config-schema"]) return await runWithFile(flags);
    const mapping = mappingOfFlags(flags);
    const problems: string[] = [];
    const routes = parseRoutes(flags.upstream ?? [], processVariables(), problems);
    const metadata = parseHeaderFlags(flags, problems);
    const access = parseAccess(flags.access ?? "");
    if (!access) problems.push(`--access must say who may call: ${RULES}.`);
    if (Boolean(flags.proto) === Boolean(flags.reflect)) problems.push("Give either --proto DIR or --reflect.");
    if (problems.length > 0) throw new CliError(problems.join("\n"), 2);

    const urlsOf = ({ url }: UpstreamRoute): URL[] => parseUrls(url)!;
    // Beside servers that have TLS, those without it take no certificates.
    const secure = routes.filter((route) => urlsOf(route).some(({ protocol }) => protocol.endsWith("s:")));
    const tls = tlsOfFlags(flags, (secure.length > 0 ? secure : routes).flatMap(urlsOf));
    const tlsOf = (route: UpstreamRoute): typeof tls | undefined => secure.includes(route) ? tls : undefined;
    const compiled = flags.proto && await compileProtos(flags.proto);
    const offered = new Map<UpstreamRoute, Contracts>();
    for (const route of routes) {
      offered.set(route, compiled ?? await reflectProtos(urlsOf(route)[0], tlsOf(route), fixedHeaders(metadata)));
    }
    const methods = [...offered.values()].flatMap(({ services }) => services).flatMap((service) => service.methods);
    if (flags.validate && flags.reflect && !methods.some(({ input }) => reachesRules(input))) {
      warn("The server's reflection shows no buf.validate rules. If its contracts have some, give them with --proto.");
    }
    const assigned = assignServices(offered, { reflected: !compiled });
    const served = assigned.flatMap(([, { services }]) => services).flatMap((service) => service.methods);
    const optionsOf = kindsOfFlags(flags, served);
    const application = gatewayFor(
      assigned.map(([route, contracts]) => ({
        name: route.module,
        contracts,
        defaults: { access, http: flags.rest, mcp: flags.mcp },
        optionsOf,
        url: route.url,
        tls: tlsOf(route),
        forwardToken: flags["forward-token"],
        ...metadata,
      })),
    );
    if (flags.rest && bindingsOf(endpointsOf(application.modules)).length === 0) {
      warn("--rest serves nothing: no method has a usable google.api.http annotation. Give paths in a --config file.");
    }
    await serve({
      ...application,
      validate: flags.validate || undefined,
      graphql: { mapping, federation: flags.federation },
    });
  },
});
