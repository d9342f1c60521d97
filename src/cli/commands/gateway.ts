import { parseUrls, URLS_EXPECTED } from "../../host/settings/remote-urls.ts";
import { type Access, anyone, authenticated, permission, role } from "../../mediator/features/access/rules.ts";
import { reachesRules } from "../../mediator/features/contract-rules/reach.ts";
import { serve } from "../../serve.ts";
import { CliError } from "../cli-error.ts";
import { type Command, defineCommand } from "../command.ts";
import { compileProtos } from "../protos/compile-protos.ts";
import { gatewayFor } from "../protos/gateway-application.ts";
import { reflectProtos } from "../protos/reflect-protos.ts";
import { warn } from "../terminal.ts";
import { TLS_FLAGS, tlsOfFlags } from "../tls-flags.ts";

const RULES = "public, authenticated, role:NAME or permission:NAME";

export const gateway: Command = defineCommand({
  summary: "Serve GraphQL in front of an existing gRPC or Connect server",
  details: "It listens on PORT and GRPC_PORT, and reads the same settings as an application.",
  flags: {
    "upstream": {
      value: "URL",
      help: "The server: grpc://, grpcs://, http:// or https://. Several, separated by commas",
    },
    "access": { value: "RULE", help: `Who may call: ${RULES}. It has no default` },
    "proto": { value: "DIR", many: true, help: "An import root of the server's .proto files. May be repeated" },
    "reflect": { help: "Ask the server for its contracts, in place of --proto" },
    "mcp": { help: "Also serve each method that does not stream as an MCP tool, at /mcp" },
    "validate": { help: "Enforce the contracts' buf.validate rules" },
    "rest": { help: "Also serve each method's google.api.http annotation as REST" },
    "forward-token": { help: "Send each caller's bearer token on to the server" },
    ...TLS_FLAGS,
  },
  examples: [
    "gateway --proto ./protos --upstream grpc://127.0.0.1:50051 --access public",
    "gateway --reflect --upstream grpcs://billing.internal:443 --access role:staff --forward-token",
  ],
  async run(flags) {
    const urls = parseUrls(flags.upstream ?? "");
    const access = parseAccess(flags.access ?? "");
    const problems = [
      !urls && `--upstream ${URLS_EXPECTED}.`,
      !access && `--access must say who may call: ${RULES}.`,
      Boolean(flags.proto) === Boolean(flags.reflect) && "Give either --proto DIR or --reflect.",
    ].filter(Boolean);
    if (!urls || !access || problems.length > 0) throw new CliError(problems.join("\n"), 2);
    const tls = tlsOfFlags(flags, urls);
    const contracts = flags.proto ? await compileProtos(flags.proto) : await reflectProtos(urls[0], tls);
    const methods = contracts.services.flatMap((service) => service.methods);
    if (flags.validate && flags.reflect && !methods.some(({ input }) => reachesRules(input))) {
      warn("The server's reflection shows no buf.validate rules. If its contracts have some, give them with --proto.");
    }
    const application = gatewayFor([{
      name: "upstream",
      contracts,
      defaults: { access, http: flags.rest, mcp: flags.mcp },
      url: flags.upstream,
      tls,
      forwardToken: flags["forward-token"],
    }]);
    await serve({ ...application, validate: flags.validate || undefined });
  },
});

function parseAccess(text: string): Access | undefined {
  const [, kind = "", name] = /^\s*(\w+)\s*(?::\s*(\S+))?\s*$/.exec(text) ?? [];
  const rule = kind.toLowerCase();
  if (name === undefined) return rule === "public" ? anyone : rule === "authenticated" ? authenticated : undefined;
  return rule === "role" ? role(name) : rule === "permission" ? permission(name) : undefined;
}
