import { cp } from "node:fs/promises";
import { join } from "node:path";
import { CliError } from "../cli-error.ts";
import { exists, filesUnder, type Scratch, scratchFolder } from "../files.ts";
import { dependencyFile, ownFile } from "../package.ts";
import { buf, compileError, contractFiles } from "./buf.ts";
import { supplyImports } from "./standard-imports.ts";

export const GENERATED = "src/gen";

/** For a project without a `buf.gen.yaml` of its own. */
function defaultTemplate(): string {
  // The plugins are installed, and Deno takes longer to check that than to run them.
  const deno = [Deno.execPath(), "run", "--node-modules-dir=manual", "--allow-env", "--allow-read"];
  return JSON.stringify({
    version: "v2",
    plugins: [
      {
        local: [...deno, dependencyFile("@bufbuild/protoc-gen-es", "bin/protoc-gen-es")],
        out: GENERATED,
        opt: ["target=ts", "import_extension=ts"],
        // The generated code imports that of the `deps` in `buf.yaml`.
        include_imports: true,
      },
      { local: [...deno, ownFile("cli/protos/comments-plugin")], out: GENERATED, strategy: "all" },
    ],
  });
}

/** buf reports no error for these forms of text, and generates something else than they say. */
export async function refuseMisread(root: string): Promise<void> {
  for (const path of await contractFiles(root)) {
    const text = await Deno.readTextFile(join(root, path));
    if (text.includes("\0")) throw new CliError(`${path}:1:1: It is not UTF-8 text. Save it as UTF-8.`);
    if (/\r[^\r\n]/.test(text)) {
      throw new CliError(`${path}:1:1: Its lines end with CR alone. Save it with LF or CRLF.`);
    }
  }
}

/** What a project's contracts generate, in a folder of its own. */
export async function generateAside(root: string): Promise<Scratch> {
  if (!await exists(join(root, "buf.yaml"))) {
    throw new CliError("There is no buf.yaml here. Run this in an application's folder.");
  }
  await refuseMisread(root);
  const scratch = await scratchFolder();
  const template = await exists(join(root, "buf.gen.yaml")) ? [] : ["--template", defaultTemplate()];
  const output = await buf(["generate", ...template, "--output", scratch.path, "--error-format", "json"], root);
  if (output.success) return scratch;
  await scratch[Symbol.asyncDispose]();
  throw compileError(output);
}

/** The files of `src/gen` that differ between two projects, or that only one has. Line endings do not count. */
export async function differingFiles(a: string, b: string): Promise<string[]> {
  const read = (root: string, path: string): Promise<string | undefined> =>
    Deno.readTextFile(join(root, path)).then((text) => text.replaceAll("\r\n", "\n"), () => undefined);
  const names = new Set([...await filesUnder(join(a, GENERATED)), ...await filesUnder(join(b, GENERATED))]);
  const differing: string[] = [];
  for (const path of [...names].map((name) => `${GENERATED}/${name}`)) {
    if (await read(a, path) !== await read(b, path)) differing.push(path);
  }
  return differing;
}

/**
 * Brings `src/gen` up to date, adds the standard contracts that are imported and missing, and answers with the files
 * that changed. If a contract does not compile, `src/gen` stays as it is.
 */
export async function generate(root: string): Promise<string[]> {
  const supplied = await supplyImports(root);
  await using fresh = await generateAside(root);
  const changed = await differingFiles(root, fresh.path);
  for (const path of changed) if (!await exists(join(fresh.path, path))) await Deno.remove(join(root, path));
  for (const path of await filesUnder(fresh.path)) {
    if (changed.includes(path) || !path.startsWith(GENERATED)) {
      await cp(join(fresh.path, path), join(root, path), { recursive: true });
    }
  }
  return [...supplied, ...changed];
}
