import type { Comments } from "../contracts/comments.ts";

/** The comment on an element of a contract, without the `(-- ... --)` notes that are meant for its authors. */
export function descriptionOf(comments: Comments, fullName: string): string | undefined {
  if (!Object.hasOwn(comments, fullName)) return undefined;
  return comments[fullName].replace(/[ \t]*\(--[^]*?--\)/g, "").replace(/\n{3,}/g, "\n\n").trim() || undefined;
}
