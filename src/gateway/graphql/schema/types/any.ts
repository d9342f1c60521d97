import { fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { base64Decode, base64Encode } from "@bufbuild/protobuf/wire";
import { type Any, AnySchema } from "@bufbuild/protobuf/wkt";
import { FieldValueError } from "../../../../mediator/values/messages.ts";
import { FailureError } from "../../../../mediator/values/result.ts";
import { clearHidden } from "../../../contracts/hidden-fields.ts";
import type { PackedValues } from "../../../intake/body/packed-values.ts";
import type { Model } from "../model/model.ts";

/** An `Any` as Protobuf's JSON has it. One whose type is unknown keeps its bytes, in base64 under `@value`. */
export function anyToJson(any: Any, model: Model): JsonValue {
  const copy = { ...any };
  // This throws on bytes that are not of their type, which might hold hidden fields.
  clearHidden(reflect(AnySchema, copy), model);
  try {
    return toJson(AnySchema, copy, { registry: model.registry });
  } catch {
    return { "@type": copy.typeUrl, "@value": base64Encode(copy.value) };
  }
}

export function anyFromJson(json: JsonValue, model: Model, packed: PackedValues): Any {
  let any: Any;
  let hidden: boolean;
  try {
    const { "@type": typeUrl, "@value": value } = json as Record<string, string>;
    if (value === undefined) packed.addJson(AnySchema, json, model.registry);
    any = value === undefined
      ? fromJson(AnySchema, json, { registry: model.registry })
      : { $typeName: "google.protobuf.Any", typeUrl, value: base64Decode(value) };
    hidden = clearHidden(reflect(AnySchema, { ...any }), model, packed);
  } catch (error) {
    if (error instanceof FailureError) throw error;
    throw new FieldValueError("", 'must be an object with "@type", and with the fields of that type or "@value"');
  }
  if (hidden) throw new FieldValueError("", "has a field that cannot be set");
  return any;
}
