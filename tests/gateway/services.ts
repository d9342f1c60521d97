import { create, createFileRegistry } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";

/** A service that no `.proto` file declares. Each method has `input` and `output`, which are generated schemas. */
export function serviceOf(typeName, methods) {
  const [, packageName, name] = /(.*)\.(.*)/.exec(typeName);
  const files = Object.values(methods).flatMap(({ input, output }) => [input.file, output.file]);
  const imports = new Map(files.map((file) => [file.proto.name, file]));
  const method = Object.entries(methods).map(([name, { input, output, ...rest }]) => (
    { name, inputType: `.${input.typeName}`, outputType: `.${output.typeName}`, ...rest }
  ));
  const file = create(FileDescriptorProtoSchema, {
    name: `${typeName}.proto`,
    package: packageName,
    syntax: "proto3",
    dependency: [...imports.keys()],
    service: [{ name, method }],
  });
  return createFileRegistry(file, (name) => imports.get(name)).getService(typeName);
}
