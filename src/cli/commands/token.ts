import { TokenService } from "../../gateway/identity/token-service.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { parseVariables } from "../../host/settings/environment.ts";
import { SETTINGS } from "../../host/settings/settings.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { Logger } from "../../mediator/observe/log.ts";
import { developmentSecret } from "../../storage/data-directory/data-directory.ts";
import { CliError } from "../cli-error.ts";
import { type Command, defineCommand } from "../command.ts";

export const token: Command = defineCommand({
  summary: "Print a token that the application accepts in development",
  flags: {
    user: { value: "ID", help: "The caller's id. Default: developer" },
    role: { value: "NAME", many: true, help: "May be repeated" },
    permission: { value: "NAME", many: true, help: "May be repeated" },
    tenant: { value: "NAME", help: "Default: the default tenant" },
  },
  examples: ["token", "token --user ann --role admin --tenant acme"],
  async run({ user = "developer", role = [], permission, tenant }) {
    const problems: string[] = [];
    const settings = parseVariables(SETTINGS, processVariables(), problems);
    if (problems.length > 0) throw new StartupError(problems);
    if (settings.TENON_ENV === "production") {
      throw new CliError("This makes tokens for development only, and TENON_ENV is production.");
    }
    const tokens = new TokenService({
      secrets: settings.JWT_SECRET ?? [await developmentSecret(settings.TENON_DATA_DIR, "jwt-secret")],
      issuer: settings.JWT_ISSUER,
      audience: settings.JWT_AUDIENCE,
      ttlMs: settings.JWT_TTL,
      cacheBytes: settings.TENON_TOKEN_CACHE_BYTES,
      log: new Logger(() => {}, "silent"),
    });
    const list = (values: readonly string[]): string[] =>
      values.flatMap((value) => value.split(",")).map((value) => value.trim()).filter(Boolean);
    console.log(
      "%s",
      await tokens.issue({ id: user, roles: list(role), permissions: permission && list(permission), tenant }),
    );
  },
});
