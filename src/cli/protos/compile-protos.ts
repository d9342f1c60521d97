import { fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { dirname, join } from "node:path";
import { decodeText } from "../../host/settings/dot-env.ts";
import { CliError } from "../cli-error.ts";
import { annotationsOf, buf, compileError } from "./buf.ts";
import { type Contracts, toContracts } from "./contracts.ts";
import { refuseMisread } from "./generate.ts";
import { supplyImports } from "./standard-imports.ts";

const BUILD = ["build", "--as-file-descriptor-set", "--error-format", "json", "-o", "-"];

/**
 * Compiles every `.proto` file under some import roots. They are copied into one folder first, as UTF-8, so that a
 * `buf.yaml` near them does not change how their imports are read.
 */
export async function compileProtos(roots: readonly string[]): Promise<Contracts> {
  const sources = new Map<string, string>();
  for (const root of roots) {
    const stat = await Deno.stat(root).catch(() => undefined);
    if (!stat?.isDirectory) {
      throw new CliError(
        stat ? `"${root}" is a file. Give the folder that its imports start from.` : `There is no folder "${root}".`,
      );
    }
    for await (const path of protoFiles(root, "", new Set())) {
      if (!sources.has(path)) sources.set(path, join(root, path));
    }
  }
  if (sources.size === 0) throw new CliError(`There is no .proto file under "${roots.join('" or "')}".`);

  const folder = await Deno.makeTempDir({ prefix: "tenon-protos-" });
  try {
    for (const [path, source] of sources) {
      await Deno.mkdir(dirname(join(folder, path)), { recursive: true });
      await Deno.writeTextFile(join(folder, path), decodeText(await Deno.readFile(source)));
    }
    await Deno.writeTextFile(join(folder, "buf.yaml"), "version: v2\n");
    await supplyImports(folder);
    const output = await buf(BUILD, folder);
    if (output.success) {
      const contracts = toContracts(fromBinary(FileDescriptorSetSchema, output.stdout).file);
      if (contracts.services.length > 0) return contracts;
      throw new CliError(`No .proto file under "${roots.join('" or "')}" declares a service.`);
    }
    const problems = annotationsOf(output).map(({ path, line, column, message }) => {
      const hint = /does not exist/.test(message) ? ". Add the folder that holds it with another --proto." : "";
      return `${sources.get(path) ?? path}:${line}:${column}: ${message}${hint}`;
    });
    throw new CliError(problems.join("\n") || output.stderr.trim());
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

/** Compiles a draft's contracts as its `buf.yaml` says, so with its other modules and its `deps`. */
export async function compileProject(root: string): Promise<Contracts> {
  await refuseMisread(root);
  await supplyImports(root);
  const output = await buf(BUILD, root);
  if (!output.success) throw compileError(output);
  return toContracts(fromBinary(FileDescriptorSetSchema, output.stdout).file);
}

async function* protoFiles(root: string, inner: string, visited: Set<string>): AsyncIterable<string> {
  // Links are followed, and may lead in a circle.
  const real = await Deno.realPath(join(root, inner));
  if (visited.has(real)) return;
  visited.add(real);
  for await (const entry of Deno.readDir(real)) {
    if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
    const path = inner ? `${inner}/${entry.name}` : entry.name;
    const stat = entry.isSymlink ? await Deno.stat(join(root, path)).catch(() => undefined) : entry;
    if (stat?.isDirectory) yield* protoFiles(root, path, visited);
    else if (stat && entry.name.endsWith(".proto")) yield path;
  }
}
