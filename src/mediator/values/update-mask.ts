import type { DescField, DescMethod } from "@bufbuild/protobuf";

export interface UpdateMask {
  readonly mask: DescField;
  /** Where the paths start, as in `UpdateNote(note, update_mask)`. Without one, they start in the request. */
  readonly subject: DescField | undefined;
}

export function updateMaskOf({ name, input, output }: DescMethod): UpdateMask | undefined {
  const mask = input.field.updateMask;
  if (mask?.fieldKind !== "message" || mask.message.typeName !== "google.protobuf.FieldMask") return undefined;
  const others = input.fields.filter((field) => field !== mask);
  const subject = others.find((field) =>
    field.fieldKind === "message" && !field.message.typeName.startsWith("google.protobuf.") &&
    (others.length === 1 || name.endsWith(field.message.name) || field.message === output)
  );
  return { mask, subject };
}
