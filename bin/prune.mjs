// Removes from an application's node_modules what only Tenon's tools use. Its Dockerfile runs this file by its path.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";

const read = (path) => JSON.parse(readFileSync(path, "utf8").replace(/^\uFEFF/, ""));
const root = resolve(".");
const needed = new Set();

function find(name, from) {
  const folder = join(from, "node_modules", name);
  return existsSync(join(folder, "package.json")) ? folder : from === root ? undefined : find(name, dirname(from));
}

function keep(folder) {
  if (!folder || needed.has(folder)) return;
  needed.add(folder);
  const manifest = read(join(folder, "package.json"));
  const isTenon = manifest.name === "@tenon/core";
  if (isTenon) rmSync(join(folder, "lib/host/listeners/graphiql"), { recursive: true, force: true });
  const names = Object.keys({
    ...manifest.dependencies,
    ...manifest.optionalDependencies,
    ...manifest.peerDependencies,
  });
  for (const name of names) {
    // An optional peer, such as TypeScript, is there only because another package asks for it.
    const unasked = manifest.peerDependenciesMeta?.[name]?.optional && !manifest.dependencies?.[name] &&
      !manifest.optionalDependencies?.[name];
    if (!unasked && !(isTenon && manifest.config.tools.includes(name))) keep(find(name, folder));
  }
}

keep(root);
for (const path of Object.keys(read("package-lock.json").packages)) {
  if (path.startsWith("node_modules/") && !needed.has(resolve(path))) rmSync(path, { recursive: true, force: true });
}
