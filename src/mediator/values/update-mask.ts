import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";

export const FIELD_MASK = "google.protobuf.FieldMask";

export interface UpdateMask {
  readonly mask: DescField;
  /** Where the paths start, as in `UpdateNote(note, update_mask)`, if the contract tells. */
  readonly subject: DescField | undefined;
}

export function updateMaskOf(method: DescMethod): UpdateMask | undefined {
  const mask = method.input.field.updateMask;
  if (mask?.fieldKind !== "message" || mask.message.typeName !== FIELD_MASK) return undefined;
  return { mask, subject: subjectBeside(mask, method) };
}

/** The fields of a message that hold the contract's own messages, and not well-known ones. */
export function ownMessagesIn({ fields }: DescMessage): (DescField & { readonly message: DescMessage })[] {
  return fields.filter((field): field is DescField & { message: DescMessage } =>
    field.message !== undefined && !field.message.typeName.startsWith("google.protobuf.")
  );
}

/** What a method, or a request inside its own, says that it does: `UpdateNote`. */
export function actionOf(request: DescMessage, method: DescMethod): string {
  return request === method.input ? method.name : request.name.replace(/(Request|Req)$/, "");
}

/** The one message beside a mask that the first telling sign points to. */
export function subjectBeside({ parent }: DescField, method: DescMethod): DescField | undefined {
  const action = actionOf(parent, method);
  const fields = ownMessagesIn(parent).filter(({ fieldKind }) => fieldKind === "message");
  if (parent.fields.length === 2) return fields[0];
  const named = fields.filter(({ message }) => action.endsWith(message.name));
  const likely = named.length > 0 ? named : fields.filter(({ message }) => message === method.output);
  if (likely.length <= 1) return likely[0];
  const called = likely.filter(({ localName }) => action.toLowerCase().endsWith(localName.toLowerCase()));
  return called.length === 1 ? called[0] : undefined;
}
