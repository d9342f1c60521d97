import type { DescField, DescMessage, JsonObject, JsonValue, Message, Registry } from "@bufbuild/protobuf";
import { AnySchema } from "@bufbuild/protobuf/wkt";
import { typeOf } from "../intake/body/packed-values.ts";
import { fullJson } from "./answer-json.ts";

/** Whether a field is hidden on every protocol, and not in GraphQL alone. */
export type IsWithheld = (field: DescField) => boolean;

export interface AnswerTypes {
  readonly registry: Registry;
  readonly isWithheld?: IsWithheld;
}

/** An answer's JSON, with the fields that hold their default. A withheld one is absent, since 0 would pass for its value. */
export function answerToJson(desc: DescMessage, answer: Message, { registry, isWithheld }: AnswerTypes): JsonValue {
  const json = fullJson(desc, answer, registry);
  if (isWithheld) withhold(desc, json, { registry, isWithheld });
  return json;
}

function withhold(desc: DescMessage, json: JsonValue | undefined, types: Required<AnswerTypes>): void {
  if (typeof json !== "object" || json === null) return;
  const object = json as JsonObject;
  if (desc.typeName === AnySchema.typeName) {
    const packed = typeOf(String(object["@type"]), types.registry);
    if (packed) withhold(packed, packed.typeName === AnySchema.typeName ? object.value : object, types);
    return;
  }
  // Its keys are data, not fields.
  if (desc.file.name === "google/protobuf/struct") return;
  for (const field of desc.fields) {
    const value = object[field.jsonName];
    if (types.isWithheld(field)) delete object[field.jsonName];
    else if (field.message && value) {
      const items = field.fieldKind === "message" ? [value] : Object.values(value);
      for (const item of items) withhold(field.message, item, types);
    }
  }
}
