import type { DescField } from "@bufbuild/protobuf";
import { agreed, follow, type Naming, split } from "./paths.ts";
import { messagesAround } from "./subjects.ts";

/** The paths of a mask in an answer in a protocol's names, where a message nearby has their fields. */
export function shownPaths(paths: readonly string[], field: DescField | undefined, naming: Naming): string[] {
  const roots = field ? messagesAround(field) : [];
  return paths.map((path) => agreed(roots.map((root) => follow(root, path)), naming) ?? path);
}

/** Whether the paths can be told apart once commas join them. */
export function canBeJoined(paths: readonly string[]): boolean {
  return paths.length === 0 || split(paths.join(), ",").length === paths.length;
}
