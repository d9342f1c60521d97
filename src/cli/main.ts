import { StartupError } from "../mediator/declare/startup-error.ts";
// Sagas add to the types of consumers and frames, and no command imports them otherwise.
import type {} from "../messaging/sagas/saga.ts";
import { columns, helpOf, parseArguments, suggestion } from "./arguments.ts";
import { CliError } from "./cli-error.ts";
import type { Command } from "./command.ts";
import { BUILT, readManifest } from "./package.ts";

/** Each is loaded when it is needed, since some bring large libraries. */
const COMMANDS: Readonly<Record<string, () => Promise<Command>>> = {
  init: async () => (await import("./commands/init.ts")).init,
  add: async () => (await import("./commands/add.ts")).add,
  dev: async () => (await import("./commands/dev.ts")).dev,
  gen: async () => (await import("./commands/gen.ts")).gen,
  check: async () => (await import("./commands/check.ts")).check,
  list: async () => (await import("./commands/list.ts")).list,
  graph: async () => (await import("./commands/list.ts")).graph,
  token: async () => (await import("./commands/token.ts")).token,
  schema: async () => (await import("./commands/schema.ts")).schema,
  gateway: async () => (await import("./commands/gateway.ts")).gateway,
  migrate: async () => (await import("./commands/migrate.ts")).migrate,
  move: async () => (await import("./commands/move.ts")).move,
  events: async () => (await import("./commands/events.ts")).events,
  servicebus: async () => (await import("./commands/servicebus.ts")).servicebus,
  bundle: async () => (await import("./commands/bundle.ts")).bundle,
};

/** What other frameworks call these commands. */
const ELSEWHERE = new Map([["new", "init"], ["create", "init"], ["generate", "add"], ["g", "add"], ["start", "dev"], [
  "serve",
  "dev",
]]);

/** An image has only the packages that the server needs. */
const isMissingPackage = (error: unknown): boolean =>
  error instanceof Error && "code" in error && error.code === "ERR_MODULE_NOT_FOUND";

async function overview(): Promise<string> {
  const summaryOf = (load: () => Promise<Command>): Promise<string> =>
    load().then(
      ({ summary }) => summary,
      (error) => isMissingPackage(error) ? "Not installed here" : Promise.reject(error),
    );
  const rows = await Promise.all(Object.entries(COMMANDS).map(async ([name, load]) => [name, await summaryOf(load)]));
  // bin/tenon.mjs runs this one itself.
  if (BUILT) rows.push(["task", "Run a task of deno.json, with the Deno on the PATH or else one from npm"]);
  return `Usage: tenon <command> [options]\n\nCommands:\n${
    columns(rows)
  }\n\n"tenon <command> --help" has examples, and "tenon --version" prints the version.`;
}

async function run([first = "--help", ...args]: readonly string[]): Promise<void> {
  const isHelp = (word: string): boolean => word === "--help" || word === "-h";
  if (first === "help" && args.length > 0) return await run([args[0], "--help"]);
  if (isHelp(first) || first === "help") return console.log(await overview());
  if (first === "--version" || first === "-v" || first === "version") return console.log(readManifest().version);
  const name = first.toLowerCase();
  if (!Object.hasOwn(COMMANDS, name)) {
    const meant = ELSEWHERE.get(name);
    const hint = meant ? ` Did you mean "${meant}"?` : suggestion(name, Object.keys(COMMANDS));
    throw new CliError(`There is no command "${first}".${hint} See "tenon --help".`, 2);
  }
  const command = await COMMANDS[name]();
  if (args.some(isHelp)) console.log(helpOf(name, command));
  else await command.run(...parseArguments(name, command, args));
}

try {
  await run(Deno.args);
} catch (error) {
  if (isMissingPackage(error)) {
    const advice =
      "An image leaves out the tools for development. Run this in the project, with its packages installed.";
    console.error("%s", `${(error as Error).message.split("\n")[0]}\n${advice}`);
    Deno.exit(1);
  }
  if (!(error instanceof CliError || error instanceof StartupError)) throw error;
  console.error("%s", error.message);
  Deno.exit(error instanceof CliError ? error.exitCode : 1);
}
