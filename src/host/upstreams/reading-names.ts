// Whether a method only reads, by all the words of its name. A wrong yes is worse than a wrong no: clients repeat queries.
import type { DescMethod } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel as Idempotency } from "@bufbuild/protobuf/wkt";
import { wordsOf } from "../../gateway/graphql/schema/model/names.ts";
import { pageFieldsOf } from "../../gateway/graphql/schema/connections/paged-shape.ts";
import { annotationOf } from "../../gateway/rest/rules.ts";
import { takesStream } from "../../mediator/declare/operation.ts";

const READS_FIRST = /^(describe|count|find|lookup|query)\b/;
const READS_LAST =
  /(?:^| )(get|list|search|describe|count|find|lookup|query|status|stats|info|exists|range|time to live)$/;

/** Verbs that are seldom the name of a thing. */
const WRITES = new Set(
  `abort accept ack acknowledge activate add adjust allocate append apply approve assign attach ban bind bump cancel
  change clean cleanup clear clone close compact confirm consume copy create deactivate decrease decrement del delete
  dequeue destroy detach disable discard dismiss drain drop edit empty enable enqueue erase evict execute expire extend
  fill finish flush generate incr increase increment init initialize insert install invalidate join kill leave mark merge
  modify move mutate new notify overwrite patch pause persist pop populate provision prune publish purge push put rebuild
  recalculate recompute refresh register reindex reject reload remove rename renew reorder replace reserve reset resize
  respond restart restore resume retry revoke rotate save send set shuffle sort split start stop submit subscribe suspend
  swap sync terminate toggle touch trim truncate undelete unlock unregister unset unsubscribe update upload upsert wipe
  write`.split(/\s+/),
);

/** These may be things too, so `ReportGet` reads, where `ReportStatus` may not. */
const MAY_WRITE = new Set(
  `archive block book build cache charge check claim commit complete deploy export follow grant import index invite issue
  like link load lock log open pin post process record release report request run schedule share store track
  transfer trigger watch`.split(/\s+/),
);

/** Work that is done a page at a time. */
const SWEEPS = new Set(
  "backfill migrate prefetch pull receive redrive repair replay reprocess resend resync rewrite sweep".split(" "),
);

const LINKS = new Set(["and", "or", "then", "to", "from", "into", "in", "on", "as", "with"]);

export function seemsToRead(method: DescMethod): boolean {
  const verb = annotationOf(method)[0]?.method;
  if (method.idempotency === Idempotency.NO_SIDE_EFFECTS || verb === "GET") return true;
  const words = wordsOf(method.name);
  const name = words.join(" ");
  // As in `GetOrCreateUser` and `FindAndLock`.
  const doesMore = words.some((word, index) =>
    ["and", "or", "then"].includes(words[index - 1]) && (WRITES.has(word) || MAY_WRITE.has(word))
  );
  if (doesMore) return false;
  const last = words.at(-1)!;
  const hasWritingMethod = ["PUT", "PATCH", "DELETE"].includes(verb);
  if (pageFieldsOf(method)?.size && !hasWritingMethod && !leadsWithWriting(words)) return true;
  // `ListDelete` deletes a list, but `GetLastUpdate` is no update.
  if (/^(batch )?get\b/.test(name)) return true;
  if (/^(list|search)\b/.test(name)) return !WRITES.has(last);

  const writes = method.idempotency === Idempotency.IDEMPOTENT || hasWritingMethod ||
    takesStream(method) || method.output.fields.length === 0;
  if (writes || WRITES.has(last)) return false;
  if (READS_FIRST.test(name)) return true;
  const ending = READS_LAST.exec(name)?.[1];
  if (!ending) return false;
  const subject = words.slice(0, -ending.split(" ").length);
  if (subject.some((word) => WRITES.has(word) || LINKS.has(word))) return false;
  if (["get", "describe", "find", "exists"].includes(ending)) return true;
  return !actsOnEnding(method, subject, ending);
}

/** The verb of `BatchDeleteUsers` is its second word, and that of `UserDelete` its last. */
function leadsWithWriting(words: readonly string[]): boolean {
  const first = words.find((word) => word !== "batch" && word !== "bulk") ?? "";
  if ([WRITES, MAY_WRITE, SWEEPS].some((verbs) => verbs.has(first))) return true;
  return WRITES.has(words.at(-1)!) && !READS_FIRST.test(first) && !["list", "search", "scan"].includes(first);
}

/** Whether an ending such as `List` or `Status` may be the thing that the name's first word acts on. */
function actsOnEnding({ input, output, parent }: DescMethod, subject: readonly string[], ending: string): boolean {
  if (subject.length === 0) return false;
  const spelt = (name: string): string => wordsOf(name).join(" ");
  const [first, ...rest] = subject;
  // `BookList` lists books if the service has a `BookGet`, or if it answers with books.
  const isThing = parent.methods.some(({ name }) => spelt(name) === `${subject.join(" ")} get`) ||
    output.fields.some(({ fieldKind, name }) => fieldKind === "list" && spelt(name).startsWith(first));
  if (isThing) return false;
  const object = [...rest, ending].join(" ");
  const isGiven = input.fields.some(({ name }) => [object, `${object} id`, `new ${ending}`].includes(spelt(name)));
  return MAY_WRITE.has(first) || (isGiven && ending !== "query" && ending !== "search");
}
