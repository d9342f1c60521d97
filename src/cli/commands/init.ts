import { basename, join, resolve } from "node:path";
import { CliError } from "../cli-error.ts";
import { type Command, defineCommand } from "../command.ts";
import { exists, writeText } from "../files.ts";
import { projectFiles } from "../generators/project-files.ts";
import { pack } from "../pack.ts";
import { readManifest } from "../package.ts";
import { runOrFail } from "../programs.ts";
import { progress } from "../terminal.ts";

/** What a folder may hold already: a repository, and what installing Tenon with npm has left there. */
const HARMLESS = [".git", ".DS_Store", "package.json", "package-lock.json", "node_modules"];

export const init: Command = defineCommand({
  summary: "Make a new application",
  words: "[DIR]",
  details: "DIR is new or empty, and the working directory by default. The application depends on this copy of Tenon.",
  flags: {},
  examples: ["init my-app"],
  async run(_flags, [typed = ".", extra]) {
    if (extra) throw new CliError("Name one folder for the application. Put a name with spaces in quotes.", 2);
    const folder = resolve(typed);
    const existed = await exists(folder);
    if (existed && !(await Deno.stat(folder)).isDirectory) throw new CliError(`"${typed}" is a file. Name a folder.`);
    const entries = async (): Promise<string[]> =>
      (await Array.fromAsync(Deno.readDir(folder))).map(({ name }) => name);
    const before = existed ? await entries() : [];
    const obstacle = before.find((name) => !HARMLESS.includes(name) && !name.endsWith(".tgz"));
    if (obstacle) {
      throw new CliError(
        `"${typed}" is not empty: it holds ${obstacle}. Name a new folder, as in "tenon init my-app".`,
      );
    }
    const manifest = await Deno.readTextFile(join(folder, "package.json")).catch(() => undefined);

    try {
      await fill(folder, manifest);
    } catch (error) {
      const added = existed
        ? (await entries()).filter((name) => !before.includes(name)).map((name) => join(folder, name))
        : [folder];
      for (const path of added) await Deno.remove(path, { recursive: true }).catch(() => {});
      if (manifest !== undefined) await writeText(join(folder, "package.json"), manifest);
      throw error instanceof CliError ? error : new CliError(`Cannot make "${typed}": ${(error as Error).message}`);
    }
    const enter = typed === "." ? "" : `  cd ${/^[\w./-]+$/.test(typed) ? typed : JSON.stringify(typed)}\n`;
    console.log(
      "%s",
      `The application is ready, and its README has a first request. To start it:\n\n${enter}  npm start`,
    );
  },
});

async function fill(folder: string, existingManifest: string | undefined): Promise<void> {
  const existing = JSON.parse(existingManifest?.replace(/^\uFEFF/, "") ?? "{}");
  // The application runs on Tenon, so it cannot be a development dependency only.
  const { "@tenon/core": installed, ...development } = existing.devDependencies ?? {};
  if (installed) {
    Object.assign(existing, {
      dependencies: { "@tenon/core": installed, ...existing.dependencies },
      devDependencies: development,
    });
  }
  // Neither an image's build nor a clone elsewhere can reach a path of this machine.
  if (/^((git\+)?file:|[./~])/.test(existing.dependencies?.["@tenon/core"] ?? "")) {
    delete existing.dependencies["@tenon/core"];
  }
  if (!existing.dependencies?.["@tenon/core"]) {
    progress("Copying Tenon");
    await pack(join(folder, "vendor"));
  }
  const name = basename(folder).toLowerCase().replace(/[^a-z\d]+/g, "-").replace(/^-|-$/g, "") || "app";
  for (const [path, text] of Object.entries(projectFiles(name, readManifest(), existing))) {
    await writeText(join(folder, path), text);
  }

  progress("Installing packages");
  await runOrFail("npm", ["install", "--no-audit", "--no-fund", "--ignore-scripts"], folder);
  progress("Writing the first module");
  const tenon = (...args: string[]): Promise<string> =>
    runOrFail(Deno.execPath(), ["task", "-q", "tenon", ...args], folder);
  await tenon("add", "module", "notes");
  await tenon("add", "entity", "notes", "Note");
  await runOrFail(Deno.execPath(), ["fmt", "-q"], folder);
}
