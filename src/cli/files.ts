import { dirname, join, relative, sep } from "node:path";

export function exists(path: string): Promise<boolean> {
  return Deno.lstat(path).then(() => true, () => false);
}

/** The files under a folder, as sorted paths from it with forward slashes. A folder that does not exist has none. */
export async function filesUnder(folder: string): Promise<string[]> {
  if (!await exists(folder)) return [];
  const found: string[] = [];
  for await (const { name, isDirectory } of Deno.readDir(folder)) {
    if (name.startsWith(".") || name === "node_modules") continue;
    found.push(...isDirectory ? (await filesUnder(join(folder, name))).map((inner) => `${name}/${inner}`) : [name]);
  }
  return found.sort();
}

export async function writeText(path: string, text: string): Promise<void> {
  await Deno.mkdir(dirname(path), { recursive: true });
  await Deno.writeTextFile(path, text);
}

/** How the file `from` imports the file `to`. */
export function importPath(from: string, to: string): string {
  const path = relative(dirname(from), to).replaceAll(sep, "/");
  return path.startsWith(".") ? path : `./${path}`;
}

export const STOP_SIGNALS: readonly Deno.Signal[] = ["SIGINT", Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM"];

export interface Scratch extends AsyncDisposable {
  readonly path: string;
}

/** A folder that is removed afterwards. Inside a project, the code in it finds that project's packages. */
export async function scratchFolder(inside?: string): Promise<Scratch> {
  const path = await Deno.realPath(await Deno.makeTempDir({ dir: inside, prefix: inside ? ".tenon-" : "tenon-" }));
  const remove = (): void => Deno.removeSync(path, { recursive: true });
  const interrupted = (): void => Deno.exit(130);
  // Every folder that is open goes at the exit, whichever listener causes that.
  globalThis.addEventListener("unload", remove);
  for (const signal of STOP_SIGNALS) Deno.addSignalListener(signal, interrupted);
  return {
    path,
    [Symbol.asyncDispose]() {
      for (const signal of STOP_SIGNALS) Deno.removeSignalListener(signal, interrupted);
      globalThis.removeEventListener("unload", remove);
      return Promise.resolve(remove());
    },
  };
}
