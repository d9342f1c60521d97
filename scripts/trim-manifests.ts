// Leaves in deno.json and package.json only the packages that the server needs, since Deno installs all that they list.
// It is for the Dockerfile's copy of them. A broker's optional client stays only if an argument names it.
const FILES = ["deno.json", "package.json", "deno.lock"];
const [config, manifest, lock] = FILES.map((path) => JSON.parse(Deno.readTextFileSync(path)));
const only = (entries: Record<string, string>, keep: (name: string, value: string) => boolean): object =>
  Object.fromEntries(Object.entries(entries).filter(([name, value]) => keep(name, value)));

manifest.dependencies = only(manifest.dependencies, (name) => !manifest.config.tools.includes(name));
manifest.peerDependencies = only(
  manifest.peerDependencies,
  (name) => !manifest.peerDependenciesMeta[name]?.optional || Deno.args.includes(name),
);
delete manifest.devDependencies;
delete manifest.overrides;
const needed = [...Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }), ...manifest.config.shop];
config.imports = only(config.imports, (name, target) => needed.includes(name) || !target.startsWith("npm:"));
// A container fetches nothing when it starts.
config.nodeModulesDir = "manual";
// The lock file ties Valibot to TypeScript, an optional peer that only type checks use.
for (const entry of Object.values<Record<string, string[] | undefined>>(lock.npm)) {
  const unused = entry.optionalPeers?.filter((peer) => peer.startsWith("typescript")) ?? [];
  for (const list of ["dependencies", "optionalPeers"]) {
    entry[list] &&= entry[list].filter((name) => !unused.includes(name));
  }
}

[config, manifest, lock].forEach((value, index) =>
  Deno.writeTextFileSync(FILES[index], JSON.stringify(value, null, 2))
);
