// Contracts made at run time, so that one test can hold two releases of the same one.
import { create, createFileRegistry } from "@bufbuild/protobuf";
import { FieldDescriptorProto_Type as Type, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";

/**
 * The methods `place` and `look` of a service from `Request` to `Response`. `messages` gives each message's fields as a
 * .proto file would, such as `{ Request: "string text = 1; repeated Line lines = 2" }`.
 */
export function contract(messages, version = "v1") {
  const scope = `.till.${version}`;
  const toField = (text) => {
    const [, repeated, type, name, number] = /^\s*(repeated )?(\w+) (\w+) = (\d+)$/.exec(text);
    const scalar = Type[type.toUpperCase()];
    const typed = scalar ? { type: scalar } : { type: Type.MESSAGE, typeName: `${scope}.${type}` };
    return { name, jsonName: name, number: Number(number), label: repeated ? 3 : 1, ...typed };
  };
  const types = { inputType: `${scope}.Request`, outputType: `${scope}.Response` };
  const file = create(FileDescriptorProtoSchema, {
    name: `till/${version}/till.proto`,
    package: scope.slice(1),
    syntax: "proto3",
    messageType: Object.entries(messages).map(([name, fields]) => ({ name, field: fields.split(";").map(toField) })),
    service: [{ name: "TillService", method: [{ name: "Place", ...types }, { name: "Look", ...types }] }],
  });
  return createFileRegistry(file, () => undefined).getService(`till.${version}.TillService`).method;
}
