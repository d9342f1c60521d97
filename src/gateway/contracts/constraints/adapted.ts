import { create, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import type { Adapter } from "../../../mediator/declare/operation.ts";
import { type Constraints, inside, orZero, zeroOf } from "./constraint.ts";

type Fields = Record<string, unknown>;
/** What an old message becomes, or nothing if that is not known. */
type Upgrade = (message: Fields) => Fields | undefined;

/**
 * The constraints of a newer request that hold for an older one. A field is unchanged if it has the same name and type,
 * and the adapter passes a sample on as it is: one that converts, cuts or tidies it accepts other values.
 */
export function carriedBack(constraints: Constraints, { from, request }: Adapter): Constraints {
  return carried(constraints, from.input, (message) => {
    try {
      return request(message) as Fields;
    } catch {
      return undefined;
    }
  });
}

function carried(constraints: Constraints, old: DescMessage, upgrade: Upgrade): Constraints {
  return constraints.flatMap((each): Constraints => {
    if (each.kind === "someField") {
      const { oneof } = each.fields[0];
      const own = old.oneofs.find(({ localName }) => localName === oneof?.localName);
      const after = own && upgrade({ ...sampleOf(old), [own.localName]: { case: undefined } });
      return after && !chosen(after, own.localName).case ? [{ ...each, fields: own.fields }] : [];
    }
    if (each.kind !== "field") return [];
    const field = old.fields.find(({ localName }) => localName === each.field.localName);
    if (!field || typeOf(field) !== typeOf(each.field)) return [];
    return [{ kind: "field", field, constraints: ofField(each.constraints, field, each.field, upgrade) }];
  });
}

function ofField(constraints: Constraints, field: DescField, newer: DescField, upgrade: Upgrade): Constraints {
  const { localName, oneof, fieldKind, message } = field;
  const send = (value: unknown): unknown => {
    const member = oneof ? { [oneof.localName]: { case: localName, value } } : { [localName]: value };
    const after = upgrade({ ...sampleOf(field.parent), ...member });
    if (!newer.oneof) return after?.[localName];
    const choice = chosen(after, newer.oneof.localName);
    return choice.case === localName ? choice.value : undefined;
  };
  const sendOne = (value: unknown): unknown => {
    if (fieldKind === "list") return (send([value]) as unknown[] | undefined)?.[0];
    return fieldKind === "map" ? Object.values(send({ [sampleKey(field)]: value }) ?? {})[0] : send(value);
  };

  const sample = sampleValue(field, []);
  const after = sendOne(sample);
  let kept = constraints;
  if (message && !isWrapperDesc(message)) {
    if (!after) return [];
    const inner = (stated: Constraints) => carried(stated, message, (value) => sendOne(value) as Fields | undefined);
    kept = fieldKind === "message"
      ? [...constraints.filter(({ kind }) => kind === "required"), ...inner(constraints)]
      : [
        ...constraints.filter(({ kind }) => kind !== "items" && kind !== "either"),
        { kind: "items", constraints: inner(inside(constraints, "items")) },
      ];
  } else if (after !== sample || !numbersAgree(field, newer)) return [];
  if (oneof) return kept;

  // The adapter may fill in a field that was not sent.
  const unset = (create(field.parent) as Fields)[localName];
  const filled = send(unset);
  const isEmpty = typeof filled === "object" && fieldKind !== "message" && Object.keys(filled ?? {}).length === 0;
  if (filled === unset || isEmpty) return kept;
  kept = kept.filter(({ kind }) => kind !== "required" && kind !== "default");
  return unset === undefined ? kept : orZero(kept, zeroOf(field));
}

function chosen(message: Fields | undefined, oneof: string): { case?: string; value?: unknown } {
  return message?.[oneof] ?? {};
}

function typeOf(field: DescField): string {
  const wellKnown = field.message?.typeName.startsWith("google.protobuf.") && field.message.typeName;
  return [field.fieldKind, field.scalar, Boolean(field.enum), wellKnown].join();
}

function numbersAgree(old: DescField, newer: DescField): boolean {
  return old.enum?.values.every(({ name, number }) =>
    newer.enum?.values.every((value) => value.name !== name || value.number === number)
  ) ?? true;
}

const SAMPLE_DEPTH = 3;
const SAMPLE_TEXT = " Sample ".repeat(2000);

/** A message with every plain field set, since an adapter may count on any of them. */
function sampleOf(message: DescMessage, around: readonly DescMessage[] = []): Fields {
  const fits = (field: DescField): boolean => !field.message || around.length < SAMPLE_DEPTH;
  const plain = message.fields.filter((field) =>
    !field.oneof && field.fieldKind !== "list" && field.fieldKind !== "map" && fits(field)
  );
  const values = plain.map((field) => [field.localName, sampleValue(field, [...around, message])]);
  return { ...create(message), ...Object.fromEntries(values) };
}

function sampleValue(field: DescField, around: readonly DescMessage[]): unknown {
  if (field.enum) return field.enum.values.at(-1)?.number;
  if (field.message && !isWrapperDesc(field.message)) return sampleOf(field.message, around);
  if (field.message) {
    const bare = field.fieldKind === "message" && !field.oneof;
    return bare ? sampleValue(field.message.fields[0], around) : sampleOf(field.message);
  }
  if (field.scalar === ScalarType.STRING) return SAMPLE_TEXT;
  if (field.scalar === ScalarType.BYTES) return new Uint8Array([1]);
  if (field.scalar === ScalarType.BOOL) return true;
  if (!ScalarType[field.scalar].endsWith("64")) return 2 ** 30;
  return "longAsString" in field && field.longAsString ? String(2 ** 50) : 2n ** 50n;
}

function sampleKey(field: DescField): string {
  return field.fieldKind === "map" && field.mapKey === ScalarType.BOOL ? "true" : "1";
}
