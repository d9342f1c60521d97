// Writes api/snapshot.txt: the exports, settings and commands that every later release must keep.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "../../src/cli/command.ts";
import { SETTINGS } from "../../src/host/settings/settings.ts";
import { describeExports } from "./exports.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));
const snapshot = join(root, "api/snapshot.txt");

const settings = Object.entries(SETTINGS).map(([name, { default: value }]) =>
  value === undefined ? name : `${name}=${value}`
);

const folder = new URL("../../src/cli/commands/", import.meta.url);
const files: Record<string, Command>[] = await Array.fromAsync(
  Deno.readDir(folder),
  ({ name }) => import(new URL(name, folder).href),
);
const commands = files.flatMap((file) => Object.entries(file)).map(([name, { words, flags }]) => {
  const options = Object.entries(flags).map(([flag, { value, many }]) =>
    `\n    --${flag}${value ? ` ${value}` : ""}${many ? " ..." : ""}`
  );
  return `tenon ${name}${words ? ` ${words}` : ""}${options.sort().join("")}`;
});

const sections = [
  `# Settings and their defaults\n\n${settings.sort().join("\n")}`,
  `# Commands\n\n${commands.sort().join("\n")}`,
  describeExports(root, {
    "@tenon/core": "src/mod.ts",
    "@tenon/core/edge": "src/edge.ts",
    "@tenon/core/testing": "src/testing/mod.ts",
  }, await Deno.readTextFile(snapshot)),
];
await Deno.writeTextFile(snapshot, `${sections.join("\n\n")}\n`);
