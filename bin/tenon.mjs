#!/usr/bin/env node
// npm runs this with Node, and the CLI needs Deno: the one on the PATH if it is new enough, or else one from npm.
import { spawn, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";

const { config } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));

function findDeno() {
  if (globalThis.Deno) return globalThis.Deno.execPath();
  const installed = /^deno (\S+)/.exec(spawnSync("deno", ["--version"], { encoding: "utf8" }).stdout ?? "")?.[1];
  if (installed && installed.localeCompare(config.deno, "en", { numeric: true }) >= 0) return "deno";
  // Asked for its path, so that arguments reach it without passing through a shell.
  const options = { encoding: "utf8", shell: true, stdio: ["ignore", "pipe", "inherit"] };
  const path = spawnSync(`npx -y deno@${config.deno} eval -p "Deno.execPath()"`, options).stdout?.trim();
  if (path) return path;
  console.error(`Tenon needs Deno ${config.deno} or later. Install it, or check that npx can fetch it.`);
  process.exit(1);
}

const main = fileURLToPath(new URL("../lib/cli/main.js", import.meta.url));
const child = spawn(findDeno(), ["run", "--allow-all", "--node-modules-dir=manual", main, ...process.argv.slice(2)], {
  stdio: "inherit",
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code) => process.exit(code ?? 1));
