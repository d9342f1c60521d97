import { basename, dirname, relative, resolve } from "node:path";
import { CliError } from "../../cli-error.ts";
import { CONFIG_NAMES } from "./buf-config.ts";
import { type DescriptorSet, readDescriptorSet } from "./descriptor-set.ts";
import { isBuiltIn } from "./import-graph.ts";
import { outlineOf } from "./outline.ts";
import { distanceOf } from "./served.ts";
import { slashed, type Source, sourceAt, sourcesUnder, textOf } from "./sources.ts";

/** A file, and how far it is from being the team's own. */
interface Ranked {
  readonly distance: number;
  readonly services: readonly string[];
  readonly source?: Source;
}

/** What the paths of `--proto` hold. */
export async function gather(
  paths: readonly string[],
): Promise<{ sources: Source[]; sets: DescriptorSet[]; ranked: Ranked[] }> {
  const sources: Source[] = [];
  const sets: DescriptorSet[] = [];
  const ranked: Ranked[] = [];
  for (const path of paths) {
    const stat = await Deno.stat(path).catch(() => undefined);
    if (!stat) throw new CliError(`There is no folder or file "${path}".`);
    const folder = stat.isDirectory ? path : CONFIG_NAMES.includes(basename(path)) ? dirname(path) : undefined;
    if (folder === undefined && !/\.proto$/i.test(path)) {
      const set = await readDescriptorSet(path);
      sets.push(set);
      for (const { name, package: scope, service } of set.files.filter(({ name }) => !set.imported.has(name))) {
        const services = service.map(({ name }) => scope ? `${scope}.${name}` : name);
        ranked.push({ distance: distanceOf(name, scope), services });
      }
      continue;
    }
    for (const source of folder === undefined ? [await sourceAt(path)] : await sourcesUnder(folder)) {
      if (isBuiltIn(source.path)) continue;
      sources.push(source);
      if (source.role === "imported") continue;
      const { package: scope, services } = outlineOf(await textOf(source));
      const inner = folder === undefined ? "" : slashed(relative(dirname(resolve(folder)), source.path));
      ranked.push({ source, services, distance: distanceOf(inner, scope) });
    }
  }
  return { sources, sets, ranked };
}
