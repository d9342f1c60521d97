import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { hasCustomJsonRepresentation, isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { FIELD_MASK } from "../../mediator/values/update-mask.ts";

/** The way from a message to one of its fields, at any depth. */
export type FieldPath = readonly DescField[];

/** A field in any spelling of its name. */
export function fieldNamed({ fields }: DescMessage, name: string): DescField | undefined {
  return fields.find((field) => field.jsonName === name || field.name === name) ??
    fields.find((field) => field.localName === name);
}

/** Whether a field's values are messages that JSON writes as their fields, unlike a timestamp or a wrapper. */
export function hasFields(field: DescField): field is DescField & { readonly message: DescMessage } {
  return field.message !== undefined && !hasCustomJsonRepresentation(field.message);
}

/** Whether a message's JSON can have an enum, at any depth. */
export function holdsEnums(desc: DescMessage, seen = new Set<DescMessage>()): boolean {
  if (seen.has(desc) || hasCustomJsonRepresentation(desc)) return false;
  seen.add(desc);
  return desc.fields.some((field) => field.enum || (field.message && holdsEnums(field.message, seen)));
}

/** Whether a parameter can hold one of a field's values. */
export function isText(field: DescField): boolean {
  return !hasFields(field) || field.message.fields.length === 0;
}

/** Whether a parameter can name the fields of a request. Those of a timestamp could make one that JSON cannot. */
export function takesParameters(input: DescMessage): boolean {
  return !hasCustomJsonRepresentation(input) || isWrapperDesc(input);
}

/** Whether `name` after a field means the field itself, as in `title.value` and `updateMask.paths`. */
export function isOnlyPart({ message }: DescField, name: string): boolean {
  if (!message) return false;
  return isWrapperDesc(message) ? name === "value" : message.typeName === FIELD_MASK && name === "paths";
}

/** The fields that a text such as `book.name` names, if it does. */
export function resolve(root: DescMessage, text: string): FieldPath | undefined {
  const path: DescField[] = [];
  const names = String(text).split(".");
  for (const name of names) {
    const last = path.at(-1);
    if (last && path.length === names.length - 1 && isOnlyPart(last, name)) break;
    const within = !last ? root : last.fieldKind === "message" && hasFields(last) ? last.message : undefined;
    const field = within && fieldNamed(within, name);
    if (!field) return undefined;
    path.push(field);
  }
  return path;
}

export function startsWith(path: FieldPath, start: FieldPath): boolean {
  return start.every((field, index) => path[index] === field);
}

/** Whether a body is sent as it is, and not as JSON. `path` leads to the body from `root`. */
export function isRaw(root: DescMessage, path: FieldPath): boolean {
  const last = path.at(-1);
  const desc = !last ? root : last.fieldKind === "message" ? last.message : undefined;
  return desc?.typeName === "google.api.HttpBody";
}
