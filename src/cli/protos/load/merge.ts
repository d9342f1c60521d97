import { createRegistry } from "@bufbuild/protobuf";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { CliError } from "../../cli-error.ts";
import { type Contracts, toContracts } from "../contracts.ts";
import { repairDescriptors } from "../repair-descriptors.ts";
import type { DescriptorSet } from "./descriptor-set.ts";

/** Descriptor sets and compiled files as one. Of two files with one name and package, the first counts. */
export function merge(sets: readonly DescriptorSet[], compiled: readonly FileDescriptorProto[]): Contracts {
  if (sets.length === 0) return toContracts(compiled);
  const first = combine([...sets.flatMap(({ files }) => files), ...compiled]);
  if (!sets.some(({ withOptions }) => withOptions)) return first;
  const registry = createRegistry(...first.files);
  return combine([...sets.flatMap(({ files, withOptions }) => withOptions?.(registry) ?? files), ...compiled]);
}

function combine(all: readonly FileDescriptorProto[]): Contracts {
  const files = new Map<string, FileDescriptorProto>();
  for (const file of all) {
    const other = files.get(file.name);
    if (!other) files.set(file.name, file);
    else if (other.package !== file.package) {
      throw new CliError(
        `Two contracts are named "${file.name}", in the packages "${other.package}" and "${file.package}". ` +
          "Give their .proto files, or build them with their folders in their names.",
      );
    }
  }
  // An import that only declares options, as many do, is not needed.
  const absent = new Set(all.flatMap(({ dependency }) => dependency.filter((name) => !files.has(name))));
  for (const file of files.values()) file.dependency = file.dependency.filter((name) => files.has(name));
  repairDescriptors([...files.values()]);
  try {
    return toContracts([...files.values()]);
  } catch (error) {
    if (!(error instanceof CliError) || absent.size === 0) throw error;
    throw new CliError(
      `${error.message}\nThe descriptor set lacks ${[...absent].join(", ")}. ` +
        "Build it with --include_imports, or add the folder that holds them with another --proto.",
    );
  }
}
