import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { projectFiles } from "../../src/cli/generators/project-files.ts";
import { readManifest } from "../../src/cli/package.ts";
import { ROOT } from "../support/places.ts";
import { folderWith, tenon } from "./tenon.ts";

/** What `init` writes before the first module, and `files`. It uses the checkout's packages, so nothing is installed. */
export async function emptyProject(files = {}) {
  const base = projectFiles("my-app", readManifest(), {});
  const imports = Object.fromEntries(
    Object.entries(JSON.parse(await Deno.readTextFile(`${ROOT}deno.json`)).imports).map((
      [name, target],
    ) => [name, target.startsWith(".") ? pathToFileURL(ROOT + target).href : target]),
  );
  const all = { ...base, "deno.json": JSON.stringify({ ...JSON.parse(base["deno.json"]), imports }), ...files };
  delete all["package.json"];
  const folder = await folderWith(
    Object.fromEntries(Object.entries(all).map(([path, text]) => [`my app/${path}`, text])),
  );
  const path = `${folder.path}/my app`;
  await Deno.symlink(`${ROOT}node_modules`, `${path}/node_modules`);
  const project = {
    path,
    read: (file) => Deno.readTextFileSync(`${path}/${file}`),
    write: (file, text) => Deno.writeTextFileSync(`${path}/${file}`, text),
    replace(file, old, text) {
      assert.ok(project.read(file).includes(old), `${file} has no ${old}`);
      project.write(file, project.read(file).replace(old, text));
    },
    /** The number of the first line that holds `text`. */
    lineOf: (file, text) => project.read(file).split("\n").findIndex((line) => line.includes(text)) + 1,
    contents: () => ({
      entries: [...Deno.readDirSync(path)].map(({ name }) => name).sort(),
      ...Object.fromEntries(globSync("{src,proto}/**/*.*", { cwd: path }).map((file) => [file, project.read(file)])),
    }),
    tenon: (...args) => tenon(args, { cwd: path }),
    async succeed(...args) {
      const { code, stdout, stderr } = await project.tenon(...args);
      assert.equal(code, 0, stdout + stderr);
      return stdout;
    },
    [Symbol.asyncDispose]: () => folder[Symbol.asyncDispose](),
  };
  return project;
}
