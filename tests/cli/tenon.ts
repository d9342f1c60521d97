import { dirname } from "node:path";
import { ROOT, tempDir } from "../support/places.ts";
import { runDeno } from "../support/processes.ts";

/** Runs the CLI from the checkout. */
export function tenon(args, options) {
  return runDeno(["run", "-A", "--config", `${ROOT}deno.json`, `${ROOT}src/cli/main.ts`, ...args], options);
}

/** A temporary folder that holds `files`, which maps paths to text or bytes. */
export async function folderWith(files) {
  const folder = await tempDir();
  for (const [path, content] of Object.entries(files)) {
    await Deno.mkdir(dirname(`${folder.path}/${path}`), { recursive: true });
    await Deno.writeFile(
      `${folder.path}/${path}`,
      typeof content === "string" ? new TextEncoder().encode(content) : content,
    );
  }
  return folder;
}
