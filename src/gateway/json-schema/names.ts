import type { DescEnum, DescMessage } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { wellKnownSchema } from "./well-known.ts";

type NamedType = DescMessage | DescEnum;

/** Some messages and all the types inside them, without those that are always written in place. */
export function typesIn(roots: Iterable<DescMessage>): NamedType[] {
  const isNamed = (type: NamedType): boolean => type.kind === "enum" || !(isWrapperDesc(type) || wellKnownSchema(type));
  const types = new Set<NamedType>([...roots].filter(isNamed));
  for (const type of types) {
    for (const field of type.kind === "message" ? type.fields : []) {
      const inner = field.message ?? field.enum;
      if (inner && !types.has(inner) && isNamed(inner)) types.add(inner);
    }
  }
  return [...types];
}

/**
 * Names each type by the shortest end of its full name that no other has: `Product`, or else `v2.Product`. The order of
 * the types plays no part. A name with a suffix that is taken gets a hyphen, which no type has: `Product-Input`.
 */
export function namesFor(
  types: readonly NamedType[],
  reserved: readonly string[],
): (type: NamedType, suffix?: string) => string {
  const distinct = new Map(types.map((type) => [type.typeName, type]));
  const uses = new Map(reserved.map((name) => [name, 1]));
  for (const end of [...distinct.values()].flatMap(endsOf)) uses.set(end, (uses.get(end) ?? 0) + 1);
  return (type, suffix = "") => {
    const { typeName } = type;
    const known = distinct.has(typeName);
    const short = known ? endsOf(type).find((end) => uses.get(end) === 1) : undefined;
    const taken = known ? reserved.includes(typeName) : uses.has(typeName);
    const name = short ?? (taken ? `${typeName}-Type` : typeName);
    return suffix && uses.has(name + suffix) ? `${name}-${suffix}` : name + suffix;
  };
}

/** From the name inside its package to the full name. */
function endsOf({ typeName, file }: NamedType): string[] {
  const parts = typeName.split(".");
  const inPackage = file.proto.package ? file.proto.package.split(".").length : 0;
  return Array.from({ length: inPackage + 1 }, (_, more) => parts.slice(inPackage - more).join("."));
}
