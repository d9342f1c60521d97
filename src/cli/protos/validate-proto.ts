// The npm package has validate.proto only as a descriptor, and buf compiles only text. This prints what that file uses.
import {
  type DescEnum,
  type DescExtension,
  type DescField,
  type DescMessage,
  getOption,
  hasOption,
  ScalarType,
} from "@bufbuild/protobuf";
import {
  file_buf_validate_validate as file,
  predefined,
} from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";

export function validateProto(): string {
  const { dependency, options } = file.proto;
  return [
    "// Written by Tenon from the descriptor in @bufbuild/protovalidate, by Buf Technologies, under the Apache License 2.0.",
    "// The documented original, from github.com/bufbuild/protovalidate, can take its place.",
    'syntax = "proto2";',
    "",
    "package buf.validate;",
    "",
    ...dependency.map((name) => `import "${name}";`),
    "",
    `option go_package = "${options?.goPackage}";`,
    `option java_multiple_files = ${options?.javaMultipleFiles};`,
    `option java_outer_classname = "${options?.javaOuterClassname}";`,
    `option java_package = "${options?.javaPackage}";`,
    ...[
      ...file.extensions.map((each) => block(`extend ${each.extendee.typeName}`, fieldLines(each))),
      ...file.enums.map(enumLines),
      ...file.messages.map(messageLines),
    ].flatMap((lines) => ["", ...lines]),
    "",
  ].join("\n");
}

function block(head: string, lines: readonly string[]): string[] {
  return [`${head} {`, ...lines.map((line) => `  ${line}`), "}"];
}

function enumLines({ name, values }: DescEnum): string[] {
  return block(`enum ${name}`, values.map(({ name, number }) => `${name} = ${number};`));
}

function messageLines({ name, members, proto }: DescMessage): string[] {
  return block(`message ${name}`, [
    ...members.flatMap((member) =>
      member.kind === "oneof" ? block(`oneof ${member.name}`, member.fields.flatMap(fieldLines)) : fieldLines(member)
    ),
    ...proto.extensionRange.map(({ start, end }) => `extensions ${start} to ${end - 1};`),
  ]);
}

function fieldLines(field: DescField | DescExtension): string[] {
  const label = field.fieldKind === "list" ? "repeated " : field.oneof ? "" : "optional ";
  const type = field.proto.typeName || ScalarType[field.scalar!].toLowerCase();
  const declaration = `${label}${type} ${field.name} = ${field.number}`;
  if (!hasOption(field, predefined)) return [`${declaration};`];
  // Other languages' libraries read the standard rules from here.
  const rules = getOption(field, predefined).cel.map(({ id, message, expression }) =>
    Object.entries({ id, message, expression }).filter(([, text]) => text)
      .map(([name, text]) => `${name}: ${JSON.stringify(text)}`).join(", ")
  );
  const lines = rules.map((rule, index) => `  (predefined).cel = {${rule}}${index < rules.length - 1 ? "," : ""}`);
  return [`${declaration} [`, ...lines, "];"];
}
