// The library turns every capital of a mask in JSON into an underscore and back, keys of maps included, and refuses an
// underscore in the text. It has no hook, so underscores pass through it in disguise.
import type { DescMessage } from "@bufbuild/protobuf";
import { protoSnakeCase } from "@bufbuild/protobuf/reflect";
import { changeJsonMasks, eachMask, holdsMasks } from "./find.ts";
import { pathsIn } from "./paths.ts";

const MARK = "\x7f";

function disguised(text: string): string {
  return text.replaceAll(MARK, `${MARK}0`).replaceAll("_", `${MARK}1`);
}

export function undisguised(text: string): string {
  return text.replaceAll(`${MARK}1`, "_").replaceAll(`${MARK}0`, MARK);
}

/** The path that the library writes as `text`, in disguise. */
export function toLibraryPath(text: string): string {
  return protoSnakeCase(disguised(text));
}

/** A message's JSON, with masks that the library accepts. It is the same text if they are so already. */
export function withReadableMasks(desc: DescMessage, text: string): string {
  if (!holdsMasks(desc) || !/[_\\\x7f]/.test(text)) return text;
  const change = (json: unknown): boolean => {
    let changed = false;
    changeJsonMasks(desc, json, (mask) => (changed ||= disguised(mask) !== mask, disguised(mask)));
    return changed;
  };
  try {
    if (!change(JSON.parse(text))) return text;
    const json = JSON.parse(text, keepingDigits);
    change(json);
    return JSON.stringify(json);
  } catch {
    return text;
  }
}

function keepingDigits(_key: string, value: unknown, context?: { source: string }): unknown {
  // TypeScript does not know `rawJSON` yet.
  return typeof value === "number"
    ? (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(context!.source)
    : value;
}

/** Gives the masks of a message that the library has read from such JSON their paths as they were typed. */
export function restoreMasks(desc: DescMessage, message: unknown): void {
  eachMask(desc, message, (mask) => {
    mask.paths = pathsIn(undisguised(mask.paths.join().replace(/_([a-z])/g, (_all, letter) => letter.toUpperCase())));
  });
}
