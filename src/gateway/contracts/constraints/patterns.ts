import { type Constraint, note } from "./constraint.ts";

/** A regular expression of JavaScript or RE2, or a note where JSON Schema's dialect cannot say the same. */
export function matching(source: string, flags = ""): Constraint {
  // JSON Schema's dialect has the `u` flag, which refuses a needless escape such as `\_`.
  const text = source.replace(
    /\\([^])/g,
    (escape, character: string) =>
      /[ !"#%&',\-:;<=>@_`~]/.test(character) ? `\\x${character.charCodeAt(0).toString(16)}` : escape,
  );
  const portable = !/[imsvy]/.test(flags) && !/\(\?[a-zA-Z-]|\[:\w+:\]/.test(text) && compiles(text);
  return portable ? { kind: "pattern", text } : note(`Matches \`/${source}/${flags}\`.`);
}

function compiles(source: string): boolean {
  try {
    return Boolean(new RegExp(source, "u"));
  } catch {
    return false;
  }
}

/** A pattern that matches this very text. */
export function literally(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}
