import { type DescEnum, type DescFile, type DescMessage, type DescService } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { withImports } from "../../gateway/contracts/registry.ts";

export type Type = DescMessage | DescEnum;

/** The messages and enums that some services send and take, by name. */
export function typesOf(services: readonly DescService[]): Map<string, Type> {
  const roots = services.flatMap(({ methods }) => methods).flatMap(({ input, output }) => [input, output]);
  const types = new Set<Type>(roots);
  for (const type of types) {
    for (const { message, enum: choice } of type.kind === "message" ? type.fields : []) {
      if (message ?? choice) types.add((message ?? choice)!);
    }
  }
  return new Map([...types].map((type) => [type.typeName, type]));
}

function membersOf(type: Type): string[] {
  if (type.kind === "enum") return type.values.map(({ name, number }) => `${name} = ${number}`);
  return type.fields.map((field) => {
    const held = field.message?.typeName ?? field.enum?.typeName ?? field.scalar;
    const key = field.fieldKind === "map" ? field.mapKey : "";
    return `${field.name} = ${field.number} ${[field.fieldKind, key, held, field.oneof?.name, field.presence]}`;
  });
}

/** The name of a field or a value in which two copies of a type differ. */
export function differenceOf(a: Type, b: Type): string | undefined {
  const [differing] = new Set(membersOf(a)).symmetricDifference(new Set(membersOf(b)));
  return differing?.split(" ")[0];
}

function membersIn(file: DescFile): Set<string> {
  const types = [...nestedTypes(file)].filter((type) => type.kind === "message" || type.kind === "enum");
  return new Set(types.flatMap((type) => ["", ...membersOf(type)].map((member) => `${type.typeName} ${member}`)));
}

/**
 * One upstream's files, where an import of which another upstream has a later copy is replaced by that. A copy is later
 * if it only adds. Teams update what they share at their own pace, and one schema has one type of each name.
 */
export function withLatestImports(own: readonly DescFile[], all: readonly DescFile[]): DescFile[] {
  const copies = Map.groupBy(all, ({ proto }) => proto.name);
  const latest = own.map((file) =>
    copies.get(file.proto.name)!.reduce((best, copy) => {
      if (copy === best || file.services.length > 0 || copy.proto.package !== file.proto.package) return best;
      const [known, offered] = [membersIn(best), membersIn(copy)];
      return known.size > 0 && offered.size > known.size && offered.isSupersetOf(known) ? copy : best;
    }, file)
  );
  const byName = Map.groupBy(withImports(latest), ({ proto }) => proto.name);
  return [...byName.values()].map(([first]) => first);
}
