import { basename, dirname, join } from "node:path";
import { standardImports, standardText } from "../standard-imports.ts";
import { type Import, type Outline, outlineOf } from "./outline.ts";
import { slashed, type Source, sourceNear, textOf } from "./sources.ts";

/** A file to compile. */
export interface Unit extends Outline {
  readonly source: Source;
  readonly text: string;
  /** What each import leads to. Those that buf has itself are absent. */
  readonly links: Map<Import, Unit | "missing">;
}

/** buf has these, and a copy, which is often old, would differ from the types that the runtime knows. */
const BUILT_IN =
  /(^|\/)google\/protobuf\/(any|api|descriptor|duration|empty|field_mask|source_context|struct|timestamp|type|wrappers|compiler\/plugin|(cpp|go|java)_features)\.proto$/;

export function isBuiltIn(path: string): boolean {
  return BUILT_IN.test(slashed(path));
}

/** Finds what each import means among the files that were given, as `protoc` would with the right `-I` flags. */
export class ImportGraph {
  readonly #sources: readonly Source[];
  readonly #byFileName: Map<string, Source[]>;
  readonly #units = new Map<string, Unit>();
  readonly #copies = new Map<string, Unit[]>();

  constructor(sources: readonly Source[]) {
    this.#sources = sources;
    this.#byFileName = Map.groupBy(sources, ({ path }) => basename(path));
  }

  /** Of several copies of a file, the first that is asked for stands for all. */
  async unitOf(source: Source, supplied?: string): Promise<Unit> {
    let unit = this.#units.get(source.path);
    if (unit) return unit;
    const text = supplied ?? await textOf(source);
    const outline = outlineOf(text);
    const key = `${outline.package} ${basename(source.path)}`;
    const others = this.#copies.get(key) ?? [];
    const endsAlike = ({ source: { name, path } }: Unit): boolean =>
      slashed(path).endsWith(`/${source.name}`) || slashed(source.path).endsWith(`/${name}`);
    unit = others.find((other) =>
      other.text === text ||
      (endsAlike(other) &&
        (outline.symbols.length === 0 || other.symbols.some((name) => outline.symbols.includes(name))))
    );
    if (!unit) this.#copies.set(key, [...others, unit = { ...outline, source, text, links: new Map() }]);
    this.#units.set(source.path, unit);
    return unit;
  }

  /** Some files, and all that they import. */
  async closureOf(starts: Iterable<Unit>): Promise<Set<Unit>> {
    const reached = new Set(starts);
    for (const unit of reached) {
      for (const each of unit.imports) {
        if (isBuiltIn(each.name) && each.name.startsWith("google/")) continue;
        if (!unit.links.has(each)) unit.links.set(each, await this.find(each.name, unit.source) ?? "missing");
        const target = unit.links.get(each)!;
        if (target !== "missing") reached.add(target);
      }
    }
    return reached;
  }

  async find(name: string, importer?: Source): Promise<Unit | undefined> {
    const alike = (this.#byFileName.get(basename(name)) ?? []).filter(({ path }) => path !== importer?.path);
    const nearest = (test: (source: Source) => boolean): Source | undefined =>
      alike.filter(test).sort((a, b) => shared(b, importer) - shared(a, importer) || a.path.length - b.path.length)[0];
    const source = alike.find((source) => source.name === name && source.root === importer?.root) ??
      alike.find((source) => source.name === name) ??
      nearest(({ path }) => slashed(path).endsWith(`/${name}`));
    if (source) return await this.unitOf(source);
    const near = importer && this.#sources.length > 0 && await sourceNear(importer, name);
    if (near) return await this.unitOf(near);
    if ((await standardImports()).includes(name)) {
      const path = join("/", "standard", name);
      return await this.unitOf({ path, shown: name, name, root: "", role: "imported" }, await standardText(name));
    }
    // Go's projects import their own files through the name of their repository.
    const inRepository = nearest((source) => source.name.includes("/") && name.endsWith(`/${source.name}`));
    return inRepository && await this.unitOf(inRepository);
  }
}

/** How many folders two files have in common. */
function shared({ path }: Source, other: Source | undefined): number {
  const [own, others] = [path, other?.path ?? ""].map((each) => slashed(dirname(each)).split("/"));
  const differs = own.findIndex((folder, index) => folder !== others[index]);
  return differs < 0 ? own.length : differs;
}
