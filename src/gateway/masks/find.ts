import type { DescField, DescMessage, Message } from "@bufbuild/protobuf";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { AnyMessage } from "../../mediator/values/messages.ts";
import { FIELD_MASK } from "../../mediator/values/update-mask.ts";

// A memo of a pure function of the descriptors, so applications can share it.
const leading = new WeakMap<DescMessage, readonly DescField[]>();

/** The fields that are masks or can hold one. A mask inside an `Any` is left in Protobuf's own form. */
function towardMasks(desc: DescMessage): readonly DescField[] {
  let fields = leading.get(desc);
  if (!fields) leading.set(desc, fields = desc.fields.filter(({ message }) => message && reachesMask(message)));
  return fields;
}

function reachesMask(root: DescMessage): boolean {
  const reached = new Set([root]);
  for (const { typeName, fields } of reached) {
    if (typeName === FIELD_MASK) return true;
    for (const { message } of fields) if (message) reached.add(message);
  }
  return false;
}

export function holdsMasks(desc: DescMessage): boolean {
  return towardMasks(desc).length > 0;
}

export type MaskVisitor = (mask: FieldMask, field: DescField, holder: Message) => void;

/** Visits each mask of a message, or of the plain fields that one is built from. */
export function eachMask(desc: DescMessage, message: unknown, visit: MaskVisitor): void {
  for (const field of towardMasks(desc)) {
    const value = valueIn(message as Message, field);
    if (!value) continue;
    for (const item of field.fieldKind === "message" ? [value] : Object.values(value)) {
      if (field.message!.typeName === FIELD_MASK) visit(item, field, message as Message);
      else eachMask(field.message!, item, visit);
    }
  }
}

export function valueIn(message: Message, { oneof, localName }: DescField): unknown {
  const fields = message as AnyMessage;
  if (!oneof) return Object.hasOwn(fields, localName) ? fields[localName] : undefined;
  const chosen = fields[oneof.localName] as { case?: string; value?: unknown } | undefined;
  return chosen?.case === localName ? chosen.value : undefined;
}

/** Changes in place the text of each mask in a message's JSON, which need not be valid. */
export function changeJsonMasks(desc: DescMessage, json: unknown, change: (text: string) => string): void {
  if (typeof json !== "object" || json === null) return;
  for (const field of towardMasks(desc)) {
    for (const name of new Set([field.name, field.jsonName])) {
      if (!Object.hasOwn(json, name)) continue;
      const isSingle = field.fieldKind === "message";
      const holder = (isSingle ? json : (json as AnyMessage)[name]) as Record<string, unknown> | null;
      if (typeof holder !== "object" || holder === null) continue;
      for (const key of isSingle ? [name] : Object.keys(holder)) {
        const value = holder[key];
        if (field.message!.typeName !== FIELD_MASK) changeJsonMasks(field.message!, value, change);
        else if (typeof value === "string") holder[key] = change(value);
      }
    }
  }
}
