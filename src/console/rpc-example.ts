import { type DescField, type DescMessage, type JsonObject, type JsonValue, ScalarType } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import {
  accepts,
  exampleList,
  exampleNumber,
  exampleText,
  LEFT_OUT,
  type Rule,
  ruleOfField,
} from "./example-values.ts";

const WELL_KNOWN: Readonly<Record<string, JsonValue>> = {
  "google.protobuf.Timestamp": "2030-01-31T12:00:00Z",
  "google.protobuf.Duration": "60s",
};
const MAX_DEPTH = 4;

/** A request in Protobuf's JSON form. A query's filters are left out where its validator does without them. */
export function rpcExample(input: DescMessage, rule: Rule | undefined, isQuery: boolean): JsonValue {
  if (isWellKnown(input)) return wellKnown(input, "value", rule) ?? {};
  const isFilter = ({ localName, scalar, fieldKind }: DescField): boolean => {
    const own = ruleOfField(rule, localName);
    return isQuery && own !== undefined && fieldKind === "scalar" && scalar === ScalarType.STRING && accepts(own, "");
  };
  return exampleMessage(input, rule, [], isFilter);
}

function exampleMessage(
  desc: DescMessage,
  rule: Rule | undefined,
  outer: readonly DescMessage[],
  skips: (field: DescField) => boolean = () => false,
): JsonObject {
  const example: JsonObject = {};
  for (const member of desc.members) {
    const field = member.kind === "oneof" ? member.fields[0] : member;
    if (LEFT_OUT.test(field.localName) || field.deprecated || field.fieldKind === "map" || skips(field)) continue;
    const one = (own: Rule | undefined): JsonValue | undefined => exampleValue(field, own, [...outer, desc]);
    const own = ruleOfField(rule, field.localName);
    const value = field.fieldKind === "list" ? exampleList(own, one).filter((item) => item !== undefined) : one(own);
    if (value !== undefined) example[field.jsonName] = value;
  }
  return example;
}

function exampleValue(field: DescField, rule: Rule | undefined, outer: readonly DescMessage[]): JsonValue | undefined {
  const { message, enum: enumeration } = field;
  if (enumeration) return (enumeration.values[1] ?? enumeration.values[0]).name;
  if (!message) return exampleScalar(field.scalar, field.localName, rule);
  if (isWellKnown(message)) return wellKnown(message, field.localName, rule);
  return outer.includes(message) || outer.length >= MAX_DEPTH ? undefined : exampleMessage(message, rule, outer);
}

function isWellKnown({ typeName }: DescMessage): boolean {
  return typeName.startsWith("google.protobuf.");
}

function wellKnown(desc: DescMessage, name: string, rule: Rule | undefined): JsonValue | undefined {
  return isWrapperDesc(desc) ? exampleScalar(desc.fields[0].scalar, name, rule) : WELL_KNOWN[desc.typeName];
}

function exampleScalar(type: ScalarType | undefined, name: string, rule: Rule | undefined): JsonValue {
  if (type === ScalarType.STRING) return exampleText(name, rule);
  if (type === ScalarType.BOOL) return accepts(rule, true);
  return type === ScalarType.BYTES ? btoa("Example") : exampleNumber(rule);
}
