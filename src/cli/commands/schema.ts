import { printSchema } from "graphql";
import { chooseVersion } from "../../gateway/contracts/api-versions.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { anyone } from "../../mediator/features/access/rules.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { checkedSchemas, loadApplication } from "../load-application.ts";
import { compileProtos } from "../protos/compile-protos.ts";
import { gatewayFor } from "../protos/gateway-application.ts";

export const schema: Command = defineCommand({
  summary: "Print the GraphQL schema of the application, or of any .proto files",
  flags: {
    "proto": { value: "DIR", many: true, help: "An import root, in place of the application. May be repeated" },
    "api-version": { value: "N", help: "Default: TENON_API_VERSION, or else the oldest" },
    "app": APP_FLAG,
  },
  examples: ["schema > schema.graphql", "schema --api-version 2", "schema --proto ../billing/protos"],
  async run(flags) {
    const application = flags.proto
      ? gatewayFor([{ name: "upstream", contracts: await compileProtos(flags.proto), defaults: { access: anyone } }])
      : await loadApplication(flags.app);
    const { byVersion, notices } = checkedSchemas(application);
    const versions = [...byVersion.keys()];
    const asked = flags["api-version"] ?? (flags.proto ? undefined : processVariables().TENON_API_VERSION?.trim());
    const version = chooseVersion(asked ? [asked] : [], versions, versions[0]);
    if (!version.ok) throw new CliError(version.failure.message, 2);
    for (const notice of notices) console.error("%s", `Notice: ${notice}`);
    console.log("%s", printSchema(byVersion.get(version.value)!));
  },
});
