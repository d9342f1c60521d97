// The two sides of a join are in different contracts, which may give the same key different types.
import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { SCALARS } from "../../../../mediator/values/messages.ts";

/** The type of the keys that a field holds, if it can hold any: a scalar, an enum or a wrapper, or a list of the first two. */
export function keyTypeOf(field: DescField | undefined): ScalarType | undefined {
  if (!field || field.fieldKind === "map") return undefined;
  if (field.enum) return ScalarType.INT32;
  const wraps = field.fieldKind === "message" && !field.oneof && isWrapperDesc(field.message);
  return wraps ? field.message.fields[0].scalar : field.scalar;
}

/** For an error: a join names a field as TypeScript does, not as the contract or GraphQL does. */
export function keyChoices({ fields }: DescMessage): string {
  const names = fields.filter((field) => keyTypeOf(field) !== undefined).map(({ localName }) => localName);
  return names.length > 0 ? ` Choose from ${names.join(", ")}.` : "";
}

/** Whether a field's value refers to nothing. */
export function isNoKey(value: unknown): boolean {
  return value === undefined || value === "" || (value instanceof Uint8Array && value.length === 0);
}

/** The same for two keys that are equal, also if they are bytes, or a number and its digits. */
export function identityOf(key: unknown): string {
  return String(key);
}

/** Gives keys the type of the request's `field`. One that cannot have it stays as it is, for the request to refuse. */
export function keyConverter(field: DescField): (key: unknown) => unknown {
  const type = keyTypeOf(field)!;
  if (type === ScalarType.STRING) return (key) => typeof key === "bigint" || typeof key === "number" ? `${key}` : key;
  return (key) => {
    const isWhole = typeof key === "bigint" || (typeof key === "string" && /^-?\d+$/.test(key));
    try {
      return isWhole ? SCALARS[type](Number.isSafeInteger(Number(key)) ? Number(key) : key) : key;
    } catch {
      return key;
    }
  };
}

export function distinctKeys(keys: readonly unknown[]): unknown[] {
  return [...new Map(keys.map((key) => [identityOf(key), key])).values()];
}
