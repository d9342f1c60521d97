import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { ROOT } from "../support/places.ts";

const read = (path) => Deno.readTextFileSync(ROOT + path);
const manifest = JSON.parse(read("package.json"));
const { imports } = JSON.parse(read("deno.json"));

const USE =
  /(?:^(?:import|export|\}) [^"\n]*from |^import |\bimport(?:\.meta\.resolve)?\(|dependencyFile\()"((?:@[\w-]+\/)?[a-z][\w.-]*)[/"]/gm;
const OF_THE_SHOP = /^src\/(modules|gen\/shop)\//;
const packagesIn = (counts) =>
  globSync("src/**/*.ts", { cwd: ROOT }).filter(counts)
    .flatMap((path) => [...read(path).matchAll(USE)].map(([, name]) => name))
    .filter((name) => name !== "@tenon/core");

Deno.test("the image keeps the packages that only the shop imports", () => {
  const own = packagesIn((path) => OF_THE_SHOP.test(path))
    .filter((name) => !(name in { ...manifest.dependencies, ...manifest.peerDependencies }));
  assert.deepEqual(new Set(manifest.config.shop), new Set(own));
});

Deno.test("the package depends on exactly what the framework imports or runs, at the versions in deno.json", () => {
  const used = packagesIn((path) => !OF_THE_SHOP.test(path));
  // The build copies GraphiQL in, and the declarations of Node's modules are imported by no name.
  const { "@types/node": _types, ...declared } = {
    ...manifest.dependencies,
    ...manifest.peerDependencies,
    ...manifest.devDependencies,
  };
  assert.deepEqual(
    declared,
    Object.fromEntries([...used, "typescript"].map((name) => [name, imports[name]?.replace(`npm:${name}@`, "")])),
  );
});
