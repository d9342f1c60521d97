import { create, createFileRegistry, type DescFile, type DescService } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { type Comments, commentsOf } from "../../gateway/contracts/comments.ts";
import { CliError } from "../cli-error.ts";
import { separateMembers } from "./distinct-members.ts";

/** Contracts that were read at run time, with no generated code. */
export interface Contracts {
  readonly services: readonly DescService[];
  readonly files: readonly DescFile[];
  readonly comments: Comments;
}

export function toContracts(protos: readonly FileDescriptorProto[]): Contracts {
  const byName = new Map(protos.map((proto) => [proto.name, proto]));
  // A registry needs each file after those that it imports.
  const ordered: FileDescriptorProto[] = [];
  const add = (name: string): void => {
    const proto = byName.get(name);
    byName.delete(name);
    proto?.dependency.forEach(add);
    if (proto) ordered.push(proto);
  };
  for (const { name } of protos) add(name);
  let files: DescFile[];
  try {
    files = [...createFileRegistry(create(FileDescriptorSetSchema, { file: ordered })).files];
  } catch (error) {
    throw new CliError(`Cannot read the contracts: ${(error as Error).message}`);
  }
  for (const file of files) file.messages.forEach(separateMembers);
  return { files, services: files.flatMap((file) => file.services), comments: commentsOf(protos) };
}
