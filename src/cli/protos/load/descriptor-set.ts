import { fromBinary, fromJson, type JsonObject, type Registry } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { type FileDescriptorProto, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { gunzipSync } from "node:zlib";
import { decodeText } from "../../../host/settings/dot-env.ts";
import { CliError } from "../../cli-error.ts";

/** What `protoc --descriptor_set_out` or `buf build` has written. */
export interface DescriptorSet {
  readonly path: string;
  readonly files: readonly FileDescriptorProto[];
  /** The names of the files that a buf image marks as imports. */
  readonly imported: ReadonlySet<string>;
  /** Only for JSON, whose custom options can be read once their own files are known. */
  readonly withOptions?: (registry: Registry) => FileDescriptorProto[];
}

const BUF_EXTENSION = 8042;

/** It goes by the content, since such files have many endings. */
export async function readDescriptorSet(path: string): Promise<DescriptorSet> {
  let bytes: Uint8Array = await Deno.readFile(path);
  try {
    if (bytes[0] === 0x1f && bytes[1] === 0x8b) bytes = gunzipSync(bytes);
    const json = parseJson(bytes);
    const set = json ? fromJsonSet(path, json) : fromBinarySet(path, bytes);
    if (set.files.length > 0 && set.files.every(({ name }) => name)) return set;
  } catch {
    // The decoder's message would not help with a file of another kind.
  }
  throw new CliError(
    `"${path}" is neither a .proto file nor a descriptor set. ` +
      'Make one with "buf build -o FILE" or "protoc --include_imports --descriptor_set_out=FILE".',
  );
}

function parseJson(bytes: Uint8Array): JsonObject | undefined {
  try {
    return JSON.parse(decodeText(bytes));
  } catch {
    return undefined;
  }
}

function fromJsonSet(path: string, json: JsonObject): DescriptorSet {
  const withOptions = (registry?: Registry): FileDescriptorProto[] =>
    fromJson(FileDescriptorSetSchema, json, { registry, ignoreUnknownFields: true }).file;
  const marked = (json.file as JsonObject[]).filter((file) => {
    const extension = (file.bufExtension ?? file.buf_extension) as JsonObject | undefined;
    return extension?.isImport ?? extension?.is_import;
  });
  return { path, files: withOptions(), imported: new Set(marked.map(({ name }) => name as string)), withOptions };
}

function fromBinarySet(path: string, bytes: Uint8Array): DescriptorSet {
  const files = fromBinary(FileDescriptorSetSchema, bytes).file;
  const marked = files.filter(({ $unknown = [] }) =>
    $unknown.some(({ no, data }) => {
      if (no !== BUF_EXTENSION) return false;
      // `is_import` is the first field, a boolean.
      const [tag, value] = new BinaryReader(data).bytes();
      return tag === 8 && value === 1;
    })
  );
  return { path, files, imported: new Set(marked.map(({ name }) => name)) };
}
