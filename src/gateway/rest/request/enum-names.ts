// The decoder drops an enum's name that it does not know, so a misspelt one would be stored as the default.
import type { DescField, DescMessage, JsonValue } from "@bufbuild/protobuf";
import type { Failed } from "../../../mediator/values/result.ts";
import { hasFields } from "../fields.ts";
import { expectedOf, valueOf } from "./text-values.ts";
import { misfit } from "./url-values.ts";

/**
 * Reads the enums in JSON that the decoder has accepted as it reads those of a query. It puts the number in place of
 * another spelling, and tells whether it did.
 */
export function respellEnums(root: DescMessage, json: JsonValue): Failed | boolean {
  let changed = false;
  let refused: Failed | undefined;
  const inValue = (field: DescField, holder: Record<string, JsonValue>, key: string, path: string): void => {
    const value = holder[key];
    if (hasFields(field)) return inMessage(field.message, value, `${path}.`);
    if (!field.enum || typeof value !== "string" || field.enum.values.some(({ name }) => name === value)) return;
    const number = valueOf(field, value) as number | undefined;
    if (number === undefined) refused ??= misfit(path, `must be ${expectedOf(field)}`);
    else [holder[key], changed] = [number, true];
  };
  const inMessage = (desc: DescMessage, json: JsonValue, prefix: string): void => {
    const object = (json ?? {}) as Record<string, JsonValue>;
    for (const key of Object.keys(object)) {
      const field = desc.fields.find(({ name, jsonName }) => key === name || key === jsonName);
      if (!field || !(field.enum || hasFields(field))) continue;
      if (field.fieldKind !== "list" && field.fieldKind !== "map") inValue(field, object, key, prefix + key);
      else {
        const items = (object[key] ?? {}) as Record<string, JsonValue>;
        for (const at of Object.keys(items)) {
          inValue(field, items, at, `${prefix}${key}[${field.fieldKind === "list" ? at : JSON.stringify(at)}]`);
        }
      }
    }
  };
  inMessage(root, json, "");
  return refused ?? changed;
}
