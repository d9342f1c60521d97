import type { DescMessage } from "@bufbuild/protobuf";

/** The fields of a message and of all that it holds. It differs between releases whose messages hold different things. */
export function shapeOf(root: DescMessage): unknown {
  const messages = new Set([root]);
  return Array.from(messages.values(), ({ fields }) =>
    fields.map((field) => {
      if (field.message) messages.add(field.message);
      const type = field.message?.typeName ?? field.enum?.values.map(({ number }) => number) ?? field.scalar;
      return [field.number, field.name, field.fieldKind, field.presence, type];
    }));
}
