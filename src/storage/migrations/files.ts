import * as v from "valibot";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { digest } from "../../mediator/values/digest.ts";
import { decodeFile, garble, lineAt, SAVE_AS_UTF8, UNREAD } from "./encoding.ts";

export interface Migration {
  readonly tag: string;
  readonly sql: string;
  /** Without the markers, so that one can be added to a migration that has run. */
  readonly hash: string;
  /** With them, as Tenon 0.1 stored it. */
  readonly wholeHash: string;
  /** What those two were if it ran as Windows-1252, before it was saved as UTF-8. */
  readonly garbledHashes: readonly string[];
  /** Whether the file has bytes that could not be decoded. */
  readonly garbled: boolean;
  readonly markers: readonly Marker[];
}

/** A comment that speaks to Tenon, such as `-- tenon: accept drop-column`. */
export interface Marker {
  readonly name: "no-transaction" | "breaking" | "accept";
  /** What follows the name. */
  readonly rest: string;
  readonly line: number;
}

/** The migrations of one database schema, in order. */
export interface MigrationSet {
  readonly schema: string;
  readonly migrations: readonly Migration[];
}

declare module "../../mediator/declare/module.ts" {
  interface Module {
    /** The folder that drizzle-kit writes to: `new URL("./migrations", import.meta.url)`. */
    readonly migrations?: URL;
  }
}

const Journal = v.pipe(v.string(), v.parseJson(), v.object({ entries: v.array(v.object({ tag: v.string() })) }));

const MARKER = /--[ \t]*tenon[ \t]*:[ \t]*(no[-_ ]?transaction|breaking|accept)\b(.*)/i;

/** Line endings and the encoding do not change a migration, since a checkout or an editor may change them. */
export async function toMigration(tag: string, source: string | Uint8Array): Promise<Migration> {
  const { text, garbled } = typeof source === "string" ? { text: source, garbled: false } : decodeFile(source);
  const sql = text.replace(/^\uFEFF/, "").replaceAll("\r\n", "\n");
  const markers: Marker[] = [];
  const unmarked = sql.split("\n").flatMap((text, index) => {
    const match = MARKER.exec(text);
    if (!match) return [text];
    const name = /^no/i.test(match[1]) ? "no-transaction" : /^b/i.test(match[1]) ? "breaking" : "accept";
    markers.push({ name, rest: match[2].trim(), line: index + 1 });
    return text.slice(0, match.index).trimEnd() || [];
  });
  const texts = [unmarked.join("\n"), sql];
  if (/\P{ASCII}/u.test(sql)) texts.push(...texts.map(garble));
  const [hash, wholeHash, ...garbledHashes] = await Promise.all(texts.map((text) => digest(text.trim())));
  return { tag, sql, markers, hash, wholeHash, garbledHashes, garbled };
}

export function isMarked({ markers }: Migration, name: Marker["name"]): boolean {
  return markers.some((marker) => marker.name === name);
}

/** Reads a drizzle-kit folder. */
export async function readMigrations(module: string, location: URL): Promise<MigrationSet> {
  const folder = new URL(location.href.replace(/\/?$/, "/"));
  const refuse = (problem: string, cause?: unknown): StartupError =>
    new StartupError([`Module "${module}": ${problem}`], { cause });
  const read = (path: string): Promise<Uint8Array> =>
    Deno.readFile(new URL(path, folder)).catch((cause) => {
      throw refuse(
        `cannot read ${decodeURIComponent(folder.pathname + path)}. Generate or restore its migrations.`,
        cause,
      );
    });

  const { text, garbled } = decodeFile(await read("meta/_journal.json"));
  if (garbled || text.includes("\0")) {
    const line = lineAt(text, text.indexOf(garbled ? UNREAD : "\0"));
    throw refuse(`line ${line} of meta/_journal.json is not UTF-8. ${SAVE_AS_UTF8}`);
  }
  const journal = v.safeParse(Journal, text);
  if (!journal.success) throw refuse("meta/_journal.json is not a drizzle-kit journal. Look for a merge conflict.");
  const tags = journal.output.entries.map(({ tag }) => tag);
  const doubled = tags.find((tag, index) => tags.indexOf(tag) !== index);
  if (doubled) throw refuse(`meta/_journal.json lists ${doubled} twice. Remove one entry.`);
  for await (const { name } of Deno.readDir(folder)) {
    if (name.endsWith(".sql") && !tags.includes(name.slice(0, -4))) {
      throw refuse(`the migration ${name} is not in meta/_journal.json and would never run. List it, or remove it.`);
    }
  }
  const migrations = tags.map(async (tag) => await toMigration(tag, await read(`${encodeURIComponent(tag)}.sql`)));
  return { schema: module, migrations: await Promise.all(migrations) };
}
