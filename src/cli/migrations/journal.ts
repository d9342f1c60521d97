import { join } from "node:path";
import { decodeFile } from "../../storage/migrations/encoding.ts";
import { CliError } from "../cli-error.ts";
import { filesUnder } from "../files.ts";

export interface Journal {
  readonly entries: readonly { readonly idx: number; readonly tag: string }[];
}

export const JOURNAL = "meta/_journal.json";

const CONFLICT = /^<{7}.*\n([^]*?)(?:^\|{7}.*\n[^]*?)?^={7}\n([^]*?)^>{7}.*\n?/gm;

export function toEntry(idx: number, tag: string): Journal["entries"][number] & Record<string, unknown> {
  return { idx, version: "7", when: Date.now(), tag, breakpoints: true };
}

/**
 * The files of a migrations folder that a merge has left to mend, with their new text. The journal comes to list the
 * migrations of both branches. Either side of a snapshot will do, since the next one is written from the database.
 */
export async function mendMerge(folder: string): Promise<Record<string, string>> {
  const mended: Record<string, string> = {};
  const files = await filesUnder(folder);
  for (const file of files.filter((file) => /\.(sql|json)$/.test(file))) {
    const text = decodeFile(await Deno.readFile(join(folder, file))).text.replaceAll("\r\n", "\n");
    const [ours, theirs] = ["$1", "$2"].map((side) => text.replace(CONFLICT, side));
    if (file === JOURNAL) {
      const [journal, other] = [ours, theirs].map(parseJournal);
      const unlisted = files.flatMap((name) => /^(\d+_[^/]+)\.sql$/.exec(name)?.[1] ?? []).map((tag) =>
        toEntry(0, tag)
      );
      const entries = [...Map.groupBy([...journal.entries, ...other.entries, ...unlisted], ({ tag }) => tag).values()]
        .map(([entry], idx) => ({ ...entry, idx }));
      if (ours === text && entries.length === journal.entries.length) continue;
      mended[file] = JSON.stringify({ ...journal, entries }, null, 2);
    } else if (ours !== text) {
      if (file.endsWith(".json")) mended[file] = ours;
      else {
        throw new CliError(
          `Two branches have each written ${file}. Keep one side in it, move the other to a file with the same ` +
            "number and another name, and run this again.",
        );
      }
    }
  }
  return mended;
}

function parseJournal(text: string): Journal {
  try {
    const { entries, ...rest } = JSON.parse(text);
    return { ...rest, entries: [...entries] };
  } catch (error) {
    throw new CliError(`Cannot read ${JOURNAL}: ${(error as Error).message}. Restore it from either branch.`);
  }
}
