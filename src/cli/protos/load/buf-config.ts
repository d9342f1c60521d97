import { join, resolve } from "node:path";
import { decodeText } from "../../../host/settings/dot-env.ts";
import { CliError } from "../../cli-error.ts";

/** What a folder's `buf.yaml` or `buf.work.yaml` says. All paths are absolute. */
export interface BufConfig {
  readonly path: string;
  /** The folders that imports start from. */
  readonly roots: readonly string[];
  readonly includes: readonly string[];
  readonly excludes: readonly string[];
  /** Modules in a registry. */
  readonly deps: readonly string[];
}

interface Yaml {
  readonly directories?: string[];
  readonly modules?: { path?: string; includes?: string[]; excludes?: string[] }[];
  readonly build?: { roots?: string[]; excludes?: string[] };
  readonly deps?: string[];
}

export const CONFIG_NAMES: readonly string[] = ["buf.work.yaml", "buf.yaml"];

export async function readBufConfig(folder: string): Promise<BufConfig | undefined> {
  for (const name of CONFIG_NAMES) {
    const path = join(folder, name);
    const bytes = await Deno.readFile(path).catch(() => undefined);
    if (!bytes) continue;
    const { parse } = await import("yaml");
    try {
      const { directories, modules, build, deps }: Yaml = parse(decodeText(bytes)) ?? {};
      const absolute = (paths: readonly string[]): string[] => paths.map((each) => resolve(folder, each));
      const roots = directories ?? modules?.map(({ path }) => path ?? ".") ?? build?.roots ?? ["."];
      return {
        path,
        roots: absolute(roots),
        includes: absolute(modules?.flatMap(({ path, includes }) => includes ?? [path ?? "."]) ?? roots),
        excludes: absolute(modules?.flatMap(({ excludes }) => excludes ?? []) ?? build?.excludes ?? []),
        deps: [...deps ?? []],
      };
    } catch (error) {
      throw new CliError(`Cannot read ${path}: ${(error as Error).message.trim()}`);
    }
  }
}
