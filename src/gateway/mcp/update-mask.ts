import { create, type DescMessage, type DescMethod, type JsonObject, type Message } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { type FieldMask, FieldMaskSchema, hasCustomJsonRepresentation } from "@bufbuild/protobuf/wkt";
import { updateMaskOf } from "../../mediator/values/update-mask.ts";
import { isObject } from "./mismatches.ts";

/**
 * In `UpdateBook(book, update_mask)`, names the keys of `book` in a mask that the caller left out, as GraphQL and REST
 * do. An empty mask may mean every field, and would then clear those that an agent did not mention.
 */
export function fillMask(method: DescMethod, request: Message, given: JsonObject): void {
  const { mask, subject } = updateMaskOf(method) ?? {};
  if (mask?.fieldKind !== "message" || !subject?.message) return;
  const root = reflect(method.input, request);
  if ((root.get(mask).message as FieldMask).paths.length > 0) return;
  const paths = written(subject.message, given[subject.jsonName] ?? given[subject.name]);
  if (paths.length > 0) root.set(mask, reflect(FieldMaskSchema, create(FieldMaskSchema, { paths })));
}

function written(desc: DescMessage, json: unknown): string[] {
  if (!isObject(json) || hasCustomJsonRepresentation(desc)) return [];
  return desc.fields.flatMap((field) => {
    const key = [field.jsonName, field.name].find((key) => Object.hasOwn(json, key));
    if (key === undefined) return [];
    const inner = field.fieldKind === "message" ? written(field.message, json[key]) : [];
    return inner.length > 0 ? inner.map((path) => `${field.name}.${path}`) : [field.name];
  });
}
