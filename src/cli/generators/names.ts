import { camelCase, kebabCase, pascalCase, snakeCase, split } from "change-case";
import { CliError } from "../cli-error.ts";

/** One name in each of the spellings that code needs. */
export interface Names {
  readonly pascal: string;
  readonly camel: string;
  readonly kebab: string;
  readonly snake: string;
  /** As in a sentence. */
  readonly words: string;
}

/** Reads a name as people type it: `PlaceOrder`, `place-order`, `place_order` or `place order`. */
export function toNames(typed: string): Names {
  if (!/^\s*[a-z][a-z\d\s_-]*$/i.test(typed)) {
    throw new CliError(
      `${JSON.stringify(typed)} cannot be a name. Begin with a letter, and use only letters from a to z and digits.`,
      2,
    );
  }
  const merge = { mergeAmbiguousCharacters: true };
  const words = split(typed).join(" ").toLowerCase();
  return {
    pascal: pascalCase(typed, merge),
    camel: camelCase(typed, merge),
    kebab: kebabCase(typed),
    snake: snakeCase(typed),
    words,
  };
}
