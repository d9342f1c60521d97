import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { arch, platform } from "node:process";
import { BenchError } from "./bench-error.ts";
import { ROOT, run, versionOf } from "./programs.ts";

export const PEERS = join(ROOT, "bench/peers");

/** Installs and compiles the peers where that is due, and answers with the Node that runs them. */
export async function preparePeers(): Promise<string> {
  if (changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) {
    if (!await versionOf("npm")) throw new BenchError("The peers are installed with npm. Install Node, which has it.");
    console.error("Installing the peers");
    await run(["npm", "ci"], { cwd: PEERS });
  }
  const node = await findNode();
  // Node runs no decorators from source, and its type stripper would count towards a peer's memory.
  const sources = [".", "shared", "nest", "gen"].flatMap((folder) =>
    readdirSync(join(PEERS, folder), { recursive: folder !== ".", encoding: "utf8" }).map((name) => join(folder, name))
  );
  if (sources.some((path) => path.endsWith(".ts") && changedAt(path) > changedAt("dist/nest/main.js"))) {
    console.error("Compiling the peers");
    await run([node, "node_modules/typescript/bin/tsc", "-p", "tsconfig.node.json", "--noEmitOnError"], { cwd: PEERS });
  }
  return node;
}

async function findNode(): Promise<string> {
  const packaged = join(PEERS, `node_modules/node-${platform}-${arch}/bin/node`);
  if (existsSync(packaged)) return packaged;
  if (parseInt((await versionOf("node"))?.slice(1) ?? "") >= 24) return "node";
  throw new BenchError(`The peers bring no Node for ${platform} on ${arch}. Install Node 24 or later.`);
}

function changedAt(path: string): number {
  return statSync(join(PEERS, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}
