import type { Comments } from "../../../contracts/comments.ts";

const INTERNAL = /[ \t]*\(--[^]*?--\)/g;
const DIRECTIVE = /[ \t]*(?:buf:lint:|protolint:|api-linter:|nolint\b|@gotags:|@inject_tags?:).*/g;
/** Google's link to a part of a contract, such as `[Topic][google.pubsub.v1.Topic]`. */
const REFERENCE = /(?<![\w\]`])\[`?([\w. -]+)`?\]\[(?:\w+(?:\.\w+)+)?\]/g;

/** The same comments, without what they say to tools. */
export function forReaders(comments: Comments): Comments {
  return Object.fromEntries(
    Object.entries(comments).flatMap(([name, comment]) => {
      // A line that had nothing else goes with it, so that its paragraph stays one.
      const text = comment.replace(INTERNAL, "\0").replace(DIRECTIVE, "\0").replace(/^\0+(\n|$)/gm, "")
        .replaceAll("\0", "").replace(REFERENCE, "`$1`").replace(/\n{3,}/g, "\n\n").trim();
      return text ? [[name, text]] : [];
    }),
  );
}
