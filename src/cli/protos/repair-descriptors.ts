import type { DescriptorProto, FieldDescriptorProto, FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { camelCase } from "../../gateway/graphql/schema/model/names.ts";

/**
 * Completes descriptors in place. Servers built on protobuf.js, as those of grpc-js are, make theirs up from loaded
 * types, and leave out imports, JSON names, the scope of type names, and which fields were `optional`.
 */
export function repairDescriptors(files: readonly FileDescriptorProto[]): void {
  const owners = new Map<string, FileDescriptorProto>();
  for (const file of files) {
    for (const [scope, parent] of scopesOf(file)) {
      for (const { name } of [...messagesIn(parent), ...parent.enumType]) owners.set(`${scope}.${name}`, file);
    }
  }

  for (const file of files) {
    const resolve = (name: string, scope: string): string => {
      const full = name.startsWith(".") ? name : `${scope}.${name}`;
      const owner = owners.get(full);
      if (!owner) return scope && full !== name ? resolve(name, scope.slice(0, scope.lastIndexOf("."))) : name;
      if (owner !== file && !file.dependency.includes(owner.name)) file.dependency.push(owner.name);
      return full;
    };
    for (const [scope, parent] of scopesOf(file)) {
      const fields: FieldDescriptorProto[] = "field" in parent ? parent.field : [];
      for (const field of [...fields, ...parent.extension]) {
        if (field.typeName) field.typeName = resolve(field.typeName, scope);
        if (field.extendee) field.extendee = resolve(field.extendee, scope);
        field.jsonName ||= camelCase(field.name);
        const oneof = "field" in parent && Object.hasOwn(field, "oneofIndex")
          ? parent.oneofDecl[field.oneofIndex]
          : undefined;
        if (oneof?.name === `_${field.name}` && file.syntax === "proto3") field.proto3Optional = true;
      }
    }
    for (const method of file.service.flatMap((service) => service.method)) {
      method.inputType = resolve(method.inputType, `.${file.package}`);
      method.outputType = resolve(method.outputType, `.${file.package}`);
    }
  }
}

type Parent = FileDescriptorProto | DescriptorProto;

function messagesIn(parent: Parent): DescriptorProto[] {
  return "field" in parent ? parent.nestedType : parent.messageType;
}

/** A file and each of its messages, with the full name that it gives to what is inside it. */
function scopesOf(file: FileDescriptorProto): [string, Parent][] {
  const scopes: [string, Parent][] = [[file.package ? `.${file.package}` : "", file]];
  for (const [scope, parent] of scopes) {
    for (const message of messagesIn(parent)) scopes.push([`${scope}.${message.name}`, message]);
  }
  return scopes;
}
