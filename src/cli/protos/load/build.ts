import { fromBinary } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { join } from "node:path";
import { CliError } from "../../cli-error.ts";
import { writeText } from "../../files.ts";
import { annotationsOf, buf, BUILD } from "../buf.ts";
import type { Unit } from "./import-graph.ts";
import { type Import, withImportNames } from "./outline.ts";
import { slashed } from "./sources.ts";

const STUB = "tenon-imports.proto";

/**
 * Compiles files that are closed under their imports, and the files of buf's own in `builtIn`. They are copied into one
 * folder first, as UTF-8, each under the one name by which all then import it. `wanted` has names that must hold.
 */
export async function build(
  units: ReadonlySet<Unit>,
  wanted: ReadonlyMap<Unit, string>,
  builtIn: readonly string[],
): Promise<FileDescriptorProto[]> {
  const missing = [...units].flatMap(missingIn);
  if (missing.length > 0) throw new CliError([...missing, adviceFor(units)].join("\n"));
  if (units.size + builtIn.length === 0) return [];
  const names = namesOf(units, wanted);
  const folder = await Deno.makeTempDir({ prefix: "tenon-protos-" });
  try {
    for (const unit of units) {
      const renamed = [...unit.links].map(([each, target]): [Import, string] => [each, names.get(target as Unit)!]);
      await writeText(join(folder, names.get(unit)!), withImportNames(unit.text, new Map(renamed)));
    }
    await writeText(join(folder, STUB), `syntax = "proto3";\n${builtIn.map((name) => `import "${name}";\n`).join("")}`);
    await writeText(join(folder, "buf.yaml"), "version: v2\n");
    const output = await buf(BUILD, folder);
    if (output.success) {
      return fromBinary(FileDescriptorSetSchema, output.stdout).file.filter(({ name }) => name !== STUB);
    }
    const shown = new Map([...names].map(([{ source }, name]) => [name, source.shown]));
    const problems = annotationsOf(output)
      .map(({ path, line, column, message }) => `${shown.get(slashed(path)) ?? path}:${line}:${column}: ${message}`);
    throw new CliError(problems.join("\n") || output.stderr.trim());
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

/** A file has the name by which it is first imported, or else its path from its root. */
function namesOf(units: ReadonlySet<Unit>, wanted: ReadonlyMap<Unit, string>): Map<Unit, string> {
  const imported = [...units].flatMap(({ links }) =>
    [...links].map(([{ name }, unit]) => [unit as Unit, name] as const)
  );
  const names = new Map<Unit, string>();
  const taken = new Set<string>();
  for (
    const [unit, first] of [
      ...wanted,
      ...imported,
      ...[...units].map((unit) => [unit, unit.source.name] as const),
    ]
  ) {
    if (names.has(unit) || !units.has(unit)) continue;
    const plain = first.split("/").filter((part) => !/^\.{0,2}$/.test(part)).join("/");
    let name = plain;
    for (let count = 2; taken.has(name.toLowerCase()); count++) name = `${count}/${plain}`;
    taken.add(name.toLowerCase());
    names.set(unit, name);
  }
  return names;
}

export function missingIn({ links, source, text }: Unit): string[] {
  return [...links].filter(([, target]) => target === "missing").map(([{ name, index }]) => {
    const lines = text.slice(0, index).split("\n");
    return `${source.shown}:${lines.length}:${lines.at(-1)!.length}: the import "${name}" does not exist.`;
  });
}

function adviceFor(units: ReadonlySet<Unit>): string {
  const config = [...units].find((unit) => unit.source.config?.deps.length && missingIn(unit).length > 0)?.source
    .config;
  if (!config) return "Add the folder that holds it with another --proto.";
  return `${config.path} has deps in a registry, which Tenon does not fetch: ${config.deps.join(", ")}. ` +
    'Run "buf build -o contracts.binpb" there and give that file, or add a folder with copies of them.';
}
