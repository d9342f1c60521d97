import { typeidUnboxed } from "typeid-js";
import * as v from "valibot";
import { coded } from "../features/validation/validator.ts";

/** An id that says what it names, such as `prod_01k2c8...`. Ids sort by the time they were made. */
export type Id<Prefix extends string> = `${Prefix}_${string}`;

export interface IdType<Prefix extends string> {
  create(): Id<Prefix>;
  /** Accepts an id of this type in any letter case and with spaces around it. */
  readonly schema: v.GenericSchema<string, Id<Prefix>>;
}

/** Ids in the TypeID format: a prefix and a version 7 UUID in base 32. */
export function idType<const Prefix extends string>(prefix: Prefix): IdType<Prefix> {
  if (!/^[a-z]([a-z_]{0,61}[a-z])?$/.test(prefix)) {
    throw new TypeError(
      `The id prefix ${JSON.stringify(prefix)} must be lower-case letters, with "_" only between them.`,
    );
  }
  const pattern = new RegExp(`^${prefix}_[0-7][0-9a-hjkmnp-tv-z]{25}$`);
  // Both casts state the prefix, which the library adds and the pattern checks.
  return {
    create: () => typeidUnboxed(prefix) as string as Id<Prefix>,
    schema: v.pipe(
      v.string(),
      v.trim(),
      v.toLowerCase(),
      v.regex(pattern, coded("ID", `must be an id of the form ${prefix}_ and 26 letters or digits`)),
      v.metadata({ idType: prefix }),
    ) as v.GenericSchema<string, string> as v.GenericSchema<string, Id<Prefix>>,
  };
}
