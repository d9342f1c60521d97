import { join } from "node:path";
import { CliError } from "./cli-error.ts";
import { filesUnder } from "./files.ts";
import type { Export } from "./project.ts";

/** drizzle-kit's description of a schema, as far as Tenon reads it. */
export interface Snapshot {
  readonly id: string;
  readonly tables: Readonly<Record<string, unknown>>;
  readonly enums: Readonly<Record<string, unknown>>;
  readonly sequences: Readonly<Record<string, unknown>>;
  readonly views: Readonly<Record<string, unknown>>;
}

interface Journal {
  readonly entries: readonly { readonly idx: number }[];
}

async function readJson<T>(path: string): Promise<T> {
  try {
    return JSON.parse((await Deno.readTextFile(path)).replace(/^\uFEFF/, ""));
  } catch (error) {
    throw new CliError(`Cannot read ${path}: ${(error as Error).message}`);
  }
}

/** What a module's migrations have made, and what its code declares. */
export async function snapshotsOf(
  folder: string,
  exports: readonly Export[],
): Promise<{ migrated: Snapshot; declared: Snapshot }> {
  const { generateDrizzleJson } = await import("drizzle-kit/api");
  const last = (await filesUnder(join(folder, "meta"))).findLast((name) => name.endsWith("_snapshot.json"));
  const migrated = last
    ? await readJson<Snapshot>(join(folder, "meta", last))
    : { ...generateDrizzleJson({}), id: "00000000-0000-0000-0000-000000000000" };
  const declared = generateDrizzleJson(
    Object.fromEntries(exports.map(({ value }, index) => [index, value])),
    migrated.id,
  );
  // Through JSON, as the stored one has been.
  return { migrated, declared: JSON.parse(JSON.stringify(declared)) };
}

/** Concurrent indexes cannot be built in a transaction. They come last, so that the rest still shares one. */
async function toScript(statements: readonly string[]): Promise<string> {
  const { refusesTransaction, statementsOf } = await import("../storage/migrations/statements.ts");
  const [together, alone]: string[][] = [[], []];
  for (const sql of statements) ((await statementsOf(sql)).some(refusesTransaction) ? alone : together).push(sql);
  const isMixed = together.length > 0 && alone.length > 0;
  return (isMixed ? ["-- tenon: no-transaction\nBEGIN;", ...together, "COMMIT;", ...alone] : statements)
    .join("\n--> statement-breakpoint\n");
}

/** The files of the next migration in drizzle-kit's format, by their paths in `folder`. With no change, its SQL is left to write. */
export async function draftMigration(
  folder: string,
  name: string,
  exports: readonly Export[],
): Promise<Record<string, string>> {
  const { generateMigration } = await import("drizzle-kit/api");
  const { migrated, declared } = await snapshotsOf(folder, exports);
  const statements: string[] = await generateMigration(migrated, declared).catch((error: Error) => {
    throw new CliError(
      `drizzle-kit could not write the migration: ${error.message}\nTo tell a rename from a drop, it asks in a terminal.`,
    );
  });
  const hasJournal = (await filesUnder(join(folder, "meta"))).includes("_journal.json");
  const journal = hasJournal
    ? await readJson<Journal>(join(folder, "meta/_journal.json"))
    : { version: "7", dialect: "postgresql", entries: [] };
  const idx = Math.max(-1, ...journal.entries.map((entry) => entry.idx)) + 1;
  const number = String(idx).padStart(4, "0");
  const entry = { idx, version: "7", when: Date.now(), tag: `${number}_${name}`, breakpoints: true };
  return {
    [`${entry.tag}.sql`]: `${
      await toScript(statements.map((sql) => sql.trim())) ||
      "-- No table has changed. Write this migration's SQL here, before the next start."
    }\n`,
    [`meta/${number}_snapshot.json`]: JSON.stringify(declared, null, 2),
    "meta/_journal.json": JSON.stringify({ ...journal, entries: [...journal.entries, entry] }, null, 2),
  };
}
