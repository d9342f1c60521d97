import { OWN_CLAIMS, TokenService } from "../../gateway/identity/token-service.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { parseVariables } from "../../host/settings/environment.ts";
import { SETTINGS } from "../../host/settings/settings.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { Logger } from "../../mediator/observe/log.ts";
import { parseDuration } from "../../mediator/time/duration.ts";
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
    claim: { value: "NAME=VALUE", many: true, help: "The value is JSON, or else text. May be repeated" },
    ttl: { value: "DURATION", help: "Such as 30s or 7d. Default: JWT_TTL" },
  },
  examples: ["token", "token --user ann --role admin --tenant acme", "token --claim plan=pro --ttl 7d"],
  async run({ user = "developer", role = [], permission, tenant, claim = [], ttl }) {
    const options = { claims: Object.fromEntries(claim.map(toClaim)), ttl: ttl === undefined ? ttl : toLifetime(ttl) };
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
      await tokens.issue({ id: user, roles: list(role), permissions: permission && list(permission), tenant }, options),
    );
  },
});

function toClaim(text: string): [string, unknown] {
  const [, name, value] = /^\s*([^=\s]+)\s*=(.*)$/s.exec(text) ?? [];
  if (!name) throw new CliError(`--claim is ${JSON.stringify(text)}. Write it like plan=pro.`, 2);
  if (OWN_CLAIMS.includes(name)) throw new CliError(`Tenon writes the claim "${name}" itself. Choose another name.`, 2);
  try {
    return [name, JSON.parse(value)];
  } catch {
    return [name, value];
  }
}

/** A bare number would be milliseconds, where its writer means seconds. */
function toLifetime(text: string): number {
  const ms = /[a-z]/i.test(text) ? parseDuration(text) : undefined;
  if (ms === undefined) throw new CliError(`--ttl is ${JSON.stringify(text)}. Write it like 30s or 7d.`, 2);
  return ms;
}
