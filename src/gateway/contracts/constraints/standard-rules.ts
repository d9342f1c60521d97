// The standard rules of `buf.validate`. Rules in CEL cannot be stated.
import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import {
  type Constraint,
  type Constraints,
  note,
  orZero,
  REQUIRED,
  type Value,
  zeroOf,
  zeroOfType,
} from "./constraint.ts";
import { rulesOf } from "./options.ts";
import { literally, matching } from "./patterns.ts";

type Rules = Readonly<Record<string, unknown>>;
type Choice = { readonly fields?: readonly string[]; readonly required?: boolean };

const FORMATS: Readonly<Record<string, Constraints>> = {
  email: [{ kind: "format", text: "email" }],
  hostname: [{ kind: "format", text: "hostname" }],
  ipv4: [{ kind: "format", text: "ipv4" }],
  uri: [{ kind: "format", text: "uri" }],
  uriRef: [{ kind: "format", text: "uri-reference" }],
  uuid: [{ kind: "format", text: "uuid" }],
  tuuid: [matching("^[0-9a-fA-F]{32}$")],
  ulid: [matching("^[0-7][0-9A-HJKMNP-TV-Za-hjkmnp-tv-z]{25}$")],
  ...Object.fromEntries(
    Object.entries({
      // It may have a zone, which the format of that name refuses.
      ipv6: "An IPv6 address",
      ip: "An IP address",
      address: "A host name or an IP address",
      hostAndPort: "A host and a port",
      ipWithPrefixlen: "An IP address with a prefix length",
      ipv4WithPrefixlen: "An IPv4 address with a prefix length",
      ipv6WithPrefixlen: "An IPv6 address with a prefix length",
      ipPrefix: "An IP prefix",
      ipv4Prefix: "An IPv4 prefix",
      ipv6Prefix: "An IPv6 prefix",
      protobufFqn: "A full Protobuf name",
      protobufDotFqn: "A full Protobuf name with a leading dot",
    }).map(([name, text]) => [name, [{ kind: "size", min: 1 }, note(`${text}.`)]]),
  ),
};
const BOUNDS = { gt: "Above", gte: "At least", lt: "Below", lte: "At most" };

export function fromFieldRules(field: DescField): Constraints {
  const rules = rulesOf(field);
  if (!rules) return [];
  const inChoice = choicesOf(field.parent).some(({ fields }) => fields?.includes(field.name));
  const ignore = rules.ignore ?? (inChoice ? "IGNORE_IF_ZERO_VALUE" : undefined);
  if (ignore === "IGNORE_ALWAYS") return [{ kind: "unchecked" }];
  const stated = ofValue(rules, field);
  if (field.presence !== Presence.IMPLICIT) return rules.required ? [...stated, REQUIRED] : stated;
  const zero = zeroOf(field);
  if (ignore === "IGNORE_IF_ZERO_VALUE") return orZero(stated, zero);
  if (!rules.required) return stated;
  return [...stated, zero === undefined || zero === "" ? { kind: "size", min: 1 } : { kind: "notIn", values: [zero] }];
}

export function fromMessageRules(message: DescMessage): Constraints {
  const oneofs = message.oneofs.filter((oneof) => rulesOf(oneof)?.required);
  return [
    ...oneofs.map(({ fields }): Constraint => ({ kind: "someField", fields })),
    ...choicesOf(message).flatMap(({ fields: names, required }): Constraints => {
      const fields = message.fields.filter(({ name }) => names?.includes(name));
      // Another of these fields may be sent too, with its zero value.
      const only = note(`At most one of ${fields.map(({ jsonName }) => `\`${jsonName}\``).join(", ")} has a value.`);
      return required ? [only, { kind: "someField", fields }] : [only];
    }),
  ];
}

function choicesOf(message: DescMessage): readonly Choice[] {
  return rulesOf(message)?.oneof as Choice[] | undefined ?? [];
}

function ofValue(rules: Rules, field: DescField): Constraints {
  return Object.entries(rules).flatMap(([type, each]): Constraints => {
    const own = each as Rules;
    if (type === "string") return [...ofText(own), ...ofValues(own, String)];
    if (type === "bytes") return [size(own.len ?? own.minLen, own.len ?? own.maxLen)];
    if (type === "bool") return ofValues(own, Boolean);
    if (type === "repeated" || type === "map") return ofCollection(own, field);
    if (type === "duration" || type === "timestamp") {
      return Object.entries(BOUNDS).flatMap(([name, words]) => name in own ? [note(`${words} ${own[name]}.`)] : []);
    }
    if (!/^(enum|float|double|[us]?(int|fixed)(32|64))$/.test(type)) return [];
    const read = type.endsWith("64") ? (value: unknown) => BigInt(value as string) : Number;
    return [...ofRange(own, read), ...ofValues(own, read), ...own.finite ? [{ kind: "finite" } as const] : []];
  });
}

function ofCollection(rules: Rules, field: DescField): Constraints {
  const ofPart = (kind: "items" | "keys", part: unknown, type: ScalarType | undefined): Constraints => {
    if (!part) return [];
    const { ignore } = part as Rules;
    if (ignore === "IGNORE_ALWAYS") return [{ kind, constraints: [{ kind: "unchecked" }] }];
    const stated = ofValue(part as Rules, field);
    const skipsZero = ignore === "IGNORE_IF_ZERO_VALUE" && type !== undefined;
    return [{ kind, constraints: skipsZero ? orZero(stated, zeroOfType(type)) : stated }];
  };
  return [
    size(rules.minItems ?? rules.minPairs, rules.maxItems ?? rules.maxPairs),
    // No NaN equals another.
    ...rules.unique && field.scalar !== ScalarType.FLOAT && field.scalar !== ScalarType.DOUBLE
      ? [{ kind: "unique" } as const]
      : [],
    ...ofPart("items", rules.items ?? rules.values, field.enum ? ScalarType.INT32 : field.scalar),
    ...ofPart("keys", rules.keys, field.fieldKind === "map" ? field.mapKey : undefined),
  ];
}

function ofText(rules: Rules): Constraints {
  const { pattern, prefix, suffix, contains, notContains } = rules as Partial<Record<string, string>>;
  const [leastBytes, mostBytes] = [rules.lenBytes ?? rules.minBytes, rules.lenBytes ?? rules.maxBytes];
  return [
    size(rules.len ?? rules.minLen, rules.len ?? rules.maxLen),
    // A character has one to four bytes.
    size(leastBytes && Math.ceil(Number(leastBytes) / 4), mostBytes),
    ...pattern ? [matching(pattern)] : [],
    ...prefix ? [matching(`^${literally(prefix)}`)] : [],
    ...suffix ? [matching(`${literally(suffix)}$`)] : [],
    ...contains ? [matching(literally(contains))] : [],
    ...notContains ? [{ kind: "notPattern", text: literally(notContains) } as const] : [],
    ...Object.entries(FORMATS).flatMap(([name, constraints]) => rules[name] ? constraints : []),
  ];
}

function ofValues(rules: Rules, read: (value: unknown) => Value): Constraints {
  const lists = [["in", "const"], ["in", "in"], ["notIn", "notIn"], ["examples", "example"]] as const;
  return lists.flatMap(([kind, name]) => name in rules ? [{ kind, values: [rules[name]].flat().map(read) }] : []);
}

function ofRange(rules: Rules, read: (value: unknown) => number | bigint): Constraints {
  const bound = (kind: "min" | "max", name: string) => {
    const value = rules[name] ?? rules[`${name}e`];
    return value === undefined ? [] : [{ kind, value: read(value), exclusive: name in rules }];
  };
  const [min, max] = [bound("min", "gt"), bound("max", "lt")];
  // A lower bound above the upper one asks for a value outside them.
  return min[0]?.value > max[0]?.value ? [{ kind: "either", options: [min, max] }] : [...min, ...max];
}

function size(min: unknown, max: unknown): Constraint {
  return { kind: "size", min: min === undefined ? min : Number(min), max: max === undefined ? max : Number(max) };
}
