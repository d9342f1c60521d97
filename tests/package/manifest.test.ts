import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { ROOT } from "../support/places.ts";

const read = (path) => Deno.readTextFileSync(ROOT + path);
const manifest = JSON.parse(read("package.json"));
const { imports } = JSON.parse(read("deno.json"));

Deno.test("the package depends on exactly what the framework imports or runs, at the versions in deno.json", () => {
  const USE =
    /(?:^(?:import|export|\}) [^"\n]*from |^import |\bimport(?:\.meta\.resolve)?\(|dependencyFile\()"((?:@[\w-]+\/)?[a-z][\w.-]*)[/"]/gm;
  const used = globSync("src/**/*.ts", { cwd: ROOT }).filter((path) => !/^src\/(modules|gen\/shop)\//.test(path))
    .flatMap((path) => [...read(path).matchAll(USE)].map(([, name]) => name))
    .filter((name) => name !== "@tenon/core");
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
