import { StartupError } from "../mediator/startup-error.ts";
import { columns, helpOf, parseArguments, suggestion } from "./arguments.ts";
import { CliError } from "./cli-error.ts";
import type { Command } from "./command.ts";
import { bundle } from "./commands/bundle.ts";
import { events } from "./commands/events.ts";
import { gateway } from "./commands/gateway.ts";
import { migrate } from "./commands/migrate.ts";
import { schema } from "./commands/schema.ts";

const COMMANDS: Readonly<Record<string, Command>> = { schema, gateway, migrate, events, bundle };

function overview(): string {
  const rows = Object.entries(COMMANDS).map(([name, { summary }]) => [name, summary]);
  return `Usage: tenon <command> [options]\n\nCommands:\n${columns(rows)}\n\n"tenon <command> --help" tells more.`;
}

async function run([first = "--help", ...args]: readonly string[]): Promise<void> {
  const isHelp = (word: string): boolean => word === "--help" || word === "-h";
  if (first === "help" && args.length > 0) return await run([args[0], "--help"]);
  if (isHelp(first) || first === "help") return console.log(overview());
  const name = first.toLowerCase();
  if (!Object.hasOwn(COMMANDS, name)) {
    throw new CliError(
      `There is no command "${first}".${suggestion(name, Object.keys(COMMANDS))} See "tenon --help".`,
      2,
    );
  }
  const command = COMMANDS[name];
  if (args.some(isHelp)) console.log(helpOf(name, command));
  else await command.run(...parseArguments(name, command, args));
}

try {
  await run(Deno.args);
} catch (error) {
  if (!(error instanceof CliError || error instanceof StartupError)) throw error;
  console.error("%s", error.message);
  Deno.exit(error instanceof CliError ? error.exitCode : 1);
}
