#!/usr/bin/env node
// npm runs this with Node, and the CLI needs Deno: the one on the PATH if it is new enough, or else one from npm.
//
// An application's scripts read `exec tenon task NAME`. Without `exec`, a shell such as dash stays between npm and
// this process, and dies of the signal that npm passes on. Windows has no `exec`, so the package installs this file
// under that name too.
import { spawn, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { constants } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

const { config } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));
const parent = process.ppid;

/** Asks for the program's own path, since npm's wrapper of Deno and a shell pass on no signal. */
function askDeno(command, stderr) {
  const line = `${command} eval --no-config -p "Deno.version.deno + ' ' + Deno.execPath()"`;
  const { stdout } = spawnSync(line, { encoding: "utf8", shell: true, stdio: ["ignore", "pipe", stderr] });
  const [, version, path] = /^(\d+\.\S+) (.+)$/m.exec(stdout ?? "") ?? [];
  return version?.localeCompare(config.deno, "en", { numeric: true }) >= 0 ? path : undefined;
}

function findDeno() {
  const path = globalThis.Deno?.execPath() ?? askDeno("deno", "ignore") ??
    askDeno(`npx -y --prefer-offline deno@${config.deno}`, "inherit");
  if (path) return path;
  console.error(`Tenon needs Deno ${config.deno} or later. Install it, or check that npx can fetch it.`);
  process.exit(1);
}

const words = process.argv.slice(process.argv[2] === "tenon" ? 3 : 2);
const main = fileURLToPath(new URL("../lib/cli/main.js", import.meta.url));
const args = words[0] === "task"
  ? ["task", "-q", ...words.slice(1)]
  : ["run", "--allow-all", "--node-modules-dir=manual", main, ...words];
const deno = findDeno();
// On Windows, Ctrl+C reaches the child by itself, and `kill` would end it at once. Under Deno, `child.kill` sends
// only its first signal.
for (const signal of ["SIGINT", "SIGTERM", ...process.platform === "win32" ? [] : ["SIGHUP"]]) {
  process.on(signal, () => process.platform === "win32" || process.kill(child.pid, signal));
}
const child = spawn(deno, args, { stdio: "inherit" });
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));

// `npx tenon` has no `exec`, so all that shows of a signal is that its shell is gone.
if (/^(exec )?["']?tenon\b[^&]*$/.test(process.env.npm_lifecycle_script ?? "")) {
  const watch = setInterval(() => {
    if (process.ppid === parent) return;
    clearInterval(watch);
    child.kill("SIGTERM");
  }, 200);
}
