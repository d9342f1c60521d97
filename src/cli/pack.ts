import { cp } from "node:fs/promises";
import { join, resolve } from "node:path";
import { scratchFolder, writeText } from "./files.ts";
import { BUILT, PACKAGE_ROOT, readManifest } from "./package.ts";
import { runOrFail } from "./programs.ts";

/** Writes this copy of Tenon as an npm tarball into a folder, and answers with its path. A checkout is built first. */
export async function pack(destination: string): Promise<string> {
  await using staging = await scratchFolder();
  for (const path of ["bin", "gateway.schema.json", "README.md", "LICENSE", ...BUILT ? ["lib"] : []]) {
    await cp(join(PACKAGE_ROOT, path), join(staging.path, path), { recursive: true });
  }
  if (!BUILT) {
    await runOrFail(Deno.execPath(), ["run", "-A", "scripts/build.mjs", join(staging.path, "lib")], PACKAGE_ROOT);
  }
  // Without what only the build needs, since npm would run that again.
  const { scripts: _scripts, devDependencies: _development, overrides: _overrides, ...manifest } =
    readManifest() as Record<string, unknown>;
  await writeText(join(staging.path, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  await Deno.mkdir(destination, { recursive: true });
  const printed = await runOrFail(
    "npm",
    ["pack", "--silent", "--pack-destination", resolve(destination)],
    staging.path,
  );
  return join(destination, printed.trim());
}

if (import.meta.main) console.log("%s", await pack(Deno.args[0] ?? "dist"));
