import { fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { CliError } from "../cli-error.ts";
import { warn } from "../terminal.ts";
import { buf, BUILD, compileError } from "./buf.ts";
import { type Contracts, toContracts } from "./contracts.ts";
import { refuseMisread } from "./generate.ts";
import { build, missingIn } from "./load/build.ts";
import { gather } from "./load/gather.ts";
import { ImportGraph, isBuiltIn, type Unit } from "./load/import-graph.ts";
import { merge } from "./load/merge.ts";
import { supplyImports } from "./standard-imports.ts";

/** Reads contracts from folders, buf workspaces, `.proto` files and descriptor sets. Vendored services are not served. */
export async function compileProtos(paths: readonly string[]): Promise<Contracts> {
  const where = `"${paths.join('" or "')}"`;
  const { sources, sets, ranked } = await gather(paths);
  if (sources.length + sets.length === 0) throw new CliError(`There is no .proto file under ${where}.`);
  const nearest = Math.min(...ranked.filter(({ services }) => services.length > 0).map(({ distance }) => distance));
  const own = ranked.filter(({ distance, source }) => distance <= nearest || source?.role === "named")
    .sort((a, b) => a.distance - b.distance);

  const graph = new ImportGraph(sources);
  const starts = new Set<Unit>();
  for (const { source } of own) if (source) starts.add(await graph.unitOf(source));
  for (const unit of starts) {
    if (unit.services.length > 0 || unit.source.role === "named") continue;
    const [missing] = [...await graph.closureOf([unit])].flatMap(missingIn);
    if (!missing) continue;
    starts.delete(unit);
    if (nearest < Infinity) warn(`Notice: ${unit.source.shown} has no service, and is left out. ${missing}`);
  }
  const inSets = sets.flatMap(({ files }) => files);
  const lacking = new Set(inSets.flatMap(({ dependency }) => dependency)).difference(
    new Set(inSets.map(({ name }) => name)),
  );
  const wanted = new Map<Unit, string>();
  for (const name of lacking) {
    const unit = isBuiltIn(name) ? undefined : await graph.find(name);
    if (unit) wanted.set(unit, name);
  }
  const units = await graph.closureOf([...starts, ...wanted.keys()]);
  const contracts = merge(sets, await build(units, wanted, [...lacking].filter(isBuiltIn)));

  const served = new Set(own.flatMap(({ services }) => services));
  const services = contracts.services.filter(({ typeName }) => served.has(typeName));
  if (services.length === 0) throw new CliError(`No .proto file under ${where} declares a service.`);
  const others = new Set([
    ...ranked.flatMap(({ services }) => services),
    ...contracts.services.map((it) => it.typeName),
  ])
    .difference(served);
  if (others.size > 0) {
    const listed = [...others].slice(0, 5).join(", ") + (others.size > 5 ? ` and ${others.size - 5} more` : "");
    warn(`Notice: Not served, as vendored or only imported: ${listed}. To serve one, give its file with --proto.`);
  }
  return { ...contracts, services };
}

/** Compiles a draft's contracts as its `buf.yaml` says, so with its other modules and its `deps`. */
export async function compileProject(root: string): Promise<Contracts> {
  await refuseMisread(root);
  await supplyImports(root);
  const output = await buf(BUILD, root);
  if (!output.success) throw compileError(output);
  return toContracts(fromBinary(FileDescriptorSetSchema, output.stdout).file);
}
