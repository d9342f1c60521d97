import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { exists, filesUnder, writeText } from "../files.ts";
import { annotationsOf, buf } from "./buf.ts";

const DECLARED = fileURLToPath(new URL("./standard", import.meta.url));
const VALIDATE = "buf/validate/validate.proto";

/**
 * Writes the standard contracts that a project imports and buf cannot find, and answers with their paths. They are
 * ordinary files from then on, so editors and buf itself find them too.
 */
export async function supplyImports(root: string): Promise<string[]> {
  const standard = await standardImports();
  const written: string[] = [];
  // Again after each, since it may import another.
  while (true) {
    const output = await buf(["build", "--error-format", "json"], root);
    const before = written.length;
    const seen = new Set<string>();
    for (const { path, line, message } of annotationsOf(output)) {
      if (!/does not exist/.test(message)) continue;
      const statement = (await Deno.readTextFile(join(root, path)).catch(() => "")).split("\n")[line - 1] ?? "";
      for (const name of standard.filter((name) => statement.includes(name) && !seen.has(name))) {
        seen.add(name);
        const target = join(await moduleOf(root, path), name).replaceAll("\\", "/");
        if (await exists(join(root, target))) continue;
        await writeText(join(root, target), await standardText(name));
        written.push(target);
      }
    }
    if (written.length === before) return written;
  }
}

/** The folder that a contract's imports start from. */
async function moduleOf(root: string, contract: string): Promise<string> {
  const { stdout } = await buf(["config", "ls-modules", "--format", "path"], root);
  const folders = new TextDecoder().decode(stdout).split(/\r?\n/).filter(Boolean);
  return folders.find((folder) => join(contract).startsWith(join(folder, "/"))) ?? ".";
}

/** The names of the contracts that Tenon can supply. */
export async function standardImports(): Promise<string[]> {
  return [VALIDATE, ...await filesUnder(DECLARED)];
}

export async function standardText(name: string): Promise<string> {
  return name === VALIDATE
    ? (await import("./validate-proto.ts")).validateProto()
    : await Deno.readTextFile(join(DECLARED, name));
}
