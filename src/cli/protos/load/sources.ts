import { basename, dirname, join, relative, resolve, sep } from "node:path";
import { decodeText } from "../../../host/settings/dot-env.ts";
import { type BufConfig, readBufConfig } from "./buf-config.ts";

/** A `.proto` file that has been found. */
export interface Source {
  /** Absolute, through the links that led to it. */
  readonly path: string;
  /** For messages: from the path that the user gave. */
  readonly shown: string;
  /** Its path from its import root. */
  readonly name: string;
  readonly root: string;
  /** `"named"` on its own, `"own"` in a folder, or there only `"imported"`. */
  readonly role: "named" | "own" | "imported";
  readonly config?: BufConfig;
}

export const VENDOR_FOLDER = /^_?(vendor(ed)?|third[-_]?party|3rd[-_]?party|external|deps)([-_.]protos?)?$/i;

export function slashed(path: string): string {
  return path.replaceAll(sep, "/");
}

function isUnder(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/** The files under a folder, each with the import root and the role that the buf configuration above it gives. */
export async function sourcesUnder(given: string): Promise<Source[]> {
  const top = resolve(given);
  const sources: Source[] = [];
  const visited = new Set<string>();
  const visit = async (folder: string, above: readonly BufConfig[]): Promise<void> => {
    // Links are followed, and may lead in a circle.
    const real = await Deno.realPath(folder);
    if (visited.has(real)) return;
    visited.add(real);
    const entries = (await Array.fromAsync(Deno.readDir(real))).sort((a, b) => a.name < b.name ? -1 : 1);
    const config = entries.some(({ name }) => name.startsWith("buf.")) ? await readBufConfig(folder) : undefined;
    const configs = config ? [...above, config] : above;
    for (const entry of entries) {
      if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
      const path = join(folder, entry.name);
      const stat = entry.isSymlink ? await Deno.stat(path).catch(() => undefined) : entry;
      if (stat?.isDirectory) await visit(path, configs);
      else if (stat && entry.name.endsWith(".proto")) {
        const holds = (each: string): boolean => isUnder(path, each);
        const root = configs.flatMap(({ roots }) => roots).findLast(holds) ?? top;
        const isOwn = configs.every(({ includes, excludes }) => includes.some(holds) && !excludes.some(holds));
        const [shown, name] = [join(given, relative(top, path)), slashed(relative(root, path))];
        sources.push({ path, shown, name, root, role: isOwn ? "own" : "imported", config: configs.at(-1) });
      }
    }
  };
  await visit(top, []);
  return sources;
}

export async function sourceAt(given: string): Promise<Source> {
  const path = resolve(given);
  for (const folder of await foldersAbove(path)) {
    const config = await readBufConfig(folder);
    const root = config?.roots.find((root) => isUnder(path, root));
    if (root) return { path, shown: given, name: slashed(relative(root, path)), root, role: "named", config };
  }
  return { path, shown: given, name: basename(path), root: dirname(path), role: "named" };
}

/** Looks for an import in the folders above a file, in their vendor folders, and in the modules of their workspaces. */
export async function sourceNear(importer: Source, name: string): Promise<Source | undefined> {
  for (const folder of await foldersAbove(importer.path)) {
    const config = await readBufConfig(folder);
    const vendors = (await foldersIn(folder)).filter((inner) => VENDOR_FOLDER.test(basename(inner)));
    const vendored = (await Promise.all(vendors.map(foldersIn))).flat();
    for (const root of [folder, ...config?.roots ?? [], ...vendors, ...vendored]) {
      const path = join(root, name);
      const stat = await Deno.stat(path).catch(() => undefined);
      if (stat?.isFile) return { path, shown: path, name, root, role: "imported", config };
    }
  }
}

/** From the nearest, up to the top of the repository. */
async function foldersAbove(path: string): Promise<string[]> {
  const folder = dirname(path);
  if (folder === path) return [];
  const isTop = await Deno.lstat(join(folder, ".git")).then(() => true, () => false);
  return isTop ? [folder] : [folder, ...await foldersAbove(folder)];
}

async function foldersIn(folder: string): Promise<string[]> {
  const entries = await (async () => await Array.fromAsync(Deno.readDir(folder)))().catch(() => []);
  return entries.filter(({ isFile }) => !isFile).map(({ name }) => join(folder, name)).sort();
}

export async function textOf({ path }: Source): Promise<string> {
  return decodeText(await Deno.readFile(path));
}
