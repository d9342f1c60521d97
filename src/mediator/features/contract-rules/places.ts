import { type DescField, type DescMessage, getOption } from "@bufbuild/protobuf";
import {
  field as fieldOption,
  type FieldRules,
  message as messageOption,
  type MessageRules,
} from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { hasRules } from "./reach.ts";

/** Rules, and what they are written on. */
export interface Place {
  readonly on: DescMessage | DescField;
  readonly rules: MessageRules | FieldRules;
  /** Set where they are for each element of a list or a map. */
  readonly each?: "item" | "key";
}

export function placesOf(message: DescMessage): Place[] {
  const places: Place[] = hasRules(message) ? [{ on: message, rules: getOption(message, messageOption) }] : [];
  for (const on of message.fields.filter(hasRules)) {
    const rules = getOption(on, fieldOption);
    const { type } = rules;
    const items = type.case === "repeated" ? type.value.items : type.case === "map" ? type.value.values : undefined;
    places.push({ on, rules });
    if (items) places.push({ on, rules: items, each: "item" });
    if (type.case === "map" && type.value.keys) places.push({ on, rules: type.value.keys, each: "key" });
  }
  return places;
}

export function expressionsOf({ rules }: Place): { readonly expression: string; readonly message: string }[] {
  return [...rules.cel, ...rules.celExpression.map((expression) => ({ expression, message: "" }))];
}
