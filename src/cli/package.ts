import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** Whether this is the built package, whose files are JavaScript, and not a checkout. */
export const BUILT: boolean = import.meta.url.endsWith(".js");

/** The folder with Tenon's `package.json`. */
export const PACKAGE_ROOT: string = fileURLToPath(new URL("../..", import.meta.url));

/** A file of Tenon itself, by its path in `src` without the ending. */
export function ownFile(path: string): string {
  return fileURLToPath(new URL(`../${path}.${BUILT ? "js" : "ts"}`, import.meta.url));
}

/** A file in a package that Tenon depends on. */
export function dependencyFile(name: string, path: string): string {
  return join(dirname(createRequire(import.meta.url).resolve(`${name}/package.json`)), path);
}

export function readManifest(): {
  version: string;
  peerDependencies: Record<string, string>;
  peerDependenciesMeta?: Record<string, { optional: boolean }>;
  config: { deno: string };
} {
  return JSON.parse(Deno.readTextFileSync(join(PACKAGE_ROOT, "package.json")));
}
