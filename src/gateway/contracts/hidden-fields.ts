import type { DescField, Message, Registry } from "@bufbuild/protobuf";
import { isReflectMessage, reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { type Any, anyPack, AnySchema, anyUnpack } from "@bufbuild/protobuf/wkt";
import { type PackedValues, typeOf } from "../intake/body/packed-values.ts";

/** The types that an `Any` can be read as, and which of their fields `graphqlType` hides. */
export interface KnownTypes {
  readonly registry: Registry;
  isHidden(field: DescField): boolean;
}

/** Removes hidden fields at any depth, and tells whether there were any. `packed` counts what a client sent. */
export function clearHidden(message: ReflectMessage, types: KnownTypes, packed?: PackedValues, depth = 1): boolean {
  if (message.desc.typeName === AnySchema.typeName) {
    const any = message.message as Any;
    const desc = typeOf(any.typeUrl, types.registry);
    if (desc) packed?.addMessage(desc, any.value, depth);
    const content: Message | undefined = desc && anyUnpack(any, desc);
    if (!desc || !content || !clearHidden(reflect(desc, content), types, packed, depth + 1)) return false;
    any.value = anyPack(desc, content).value;
    return true;
  }
  let found = false;
  for (const field of message.fields.filter((field) => message.isSet(field))) {
    if (types.isHidden(field)) {
      message.clear(field);
      found = true;
    } else if (field.message) {
      const values = field.fieldKind === "message" ? [message.get(field)] : message.get(field).values();
      for (const value of values) {
        found = (isReflectMessage(value) && clearHidden(value, types, packed, depth + 1)) || found;
      }
    }
  }
  return found;
}
