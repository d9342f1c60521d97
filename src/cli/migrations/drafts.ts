import { join } from "node:path";
import { refusesTransaction, statementsOf } from "../../storage/migrations/statements.ts";
import { CliError } from "../cli-error.ts";
import { exists } from "../files.ts";
import type { Export } from "../project.ts";
import { JOURNAL, type Journal, toEntry } from "./journal.ts";
import { completeRenames, type Differ } from "./renames.ts";
import { readJson, type Snapshot, snapshotsOf } from "./snapshots.ts";

const ADDS_VALUE = /^(ALTER TYPE .*" ADD VALUE )'(.*?)'(?: BEFORE '(.*)')?;$/s;
const SETS_TYPE = /^(ALTER TABLE "(.+)"\."(.+)" ALTER COLUMN "(.+)") SET DATA TYPE (.+);$/;
const TEXT = /^(text|varchar|char)\b[^[]*$/;

/** PostgreSQL turns text into another type only when told how, and cannot do so for the old default. */
function withConversion(sql: string, { tables }: Snapshot): string[] {
  const [, alter, schema, table, name, type] = SETS_TYPE.exec(sql) ?? [];
  const old = tables[`${schema}.${table}`]?.columns[name];
  if (!old || !TEXT.test(old.type) || /^(text|varchar|char)\b| USING /.test(type)) return [sql];
  const converted = `${alter} SET DATA TYPE ${type} USING "${name}"::${type};`;
  return old.default === undefined ? [converted] : [`${alter} DROP DEFAULT;`, converted];
}

export const diff: Differ = async (from, to) => {
  const { generateMigration } = await import("drizzle-kit/api");
  const statements: string[] = await generateMigration(from, to).catch((error: Error) => {
    throw new CliError(
      `drizzle-kit could not write the migration: ${error.message}\nTo tell a rename from a drop, it asks in a terminal.`,
    );
  });
  // It does not escape the values that it adds to an enum.
  const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;
  return statements.map((sql) =>
    sql.trim().replace(
      ADDS_VALUE,
      (_all, start, value, next) => `${start}${literal(value)}${next === undefined ? "" : ` BEFORE ${literal(next)}`};`,
    )
  ).flatMap((sql) => withConversion(sql, from));
};

/**
 * One transaction where that is possible. An enum's new value cannot be used before it is committed, so it comes first.
 * Concurrent indexes cannot be built in a transaction, so they come last.
 */
async function toScript(statements: readonly string[]): Promise<string> {
  const values = statements.flatMap((sql) => ADDS_VALUE.exec(sql)?.[2] ?? []);
  const altersEnum = (sql: string): boolean => sql.startsWith("ALTER TYPE ");
  const usesValue = statements.some((sql) => !altersEnum(sql) && values.some((value) => sql.includes(value)));
  const [first, together, alone]: string[][] = [[], [], []];
  for (const sql of statements) {
    if (usesValue && altersEnum(sql)) first.push(sql);
    else ((await statementsOf(sql)).some(refusesTransaction) ? alone : together).push(sql);
  }
  const join = (all: readonly string[]): string => all.join("\n--> statement-breakpoint\n");
  if ([first, together, alone].filter((group) => group.length > 0).length < 2) return join(statements);
  const grouped = together.length > 0 ? ["BEGIN;", ...together, "COMMIT;"] : [];
  return `-- tenon: no-transaction\n${join([...first, ...grouped, ...alone])}`;
}

/**
 * The files of the next migration in drizzle-kit's format, by their paths in `folder`. With no change, its SQL is left
 * to write. `correct` gives what the migrations really make, where it can tell.
 */
export async function draftMigration(
  folder: string,
  name: string,
  exports: readonly Export[],
  correct?: (migrated: Snapshot, declared: Snapshot) => Promise<Snapshot>,
): Promise<Record<string, string>> {
  const { migrated, declared } = await snapshotsOf(folder, exports);
  const journal = await exists(join(folder, JOURNAL))
    ? await readJson<Journal>(join(folder, JOURNAL))
    : { version: "7", dialect: "postgresql", entries: [] };
  const from = correct && journal.entries.length > 0 ? await correct(migrated, declared) : migrated;
  const statements = await completeRenames(await diff(from, declared), { from, to: declared, diff });
  const idx = Math.max(-1, ...journal.entries.flatMap(({ idx, tag }) => [idx, parseInt(tag) || 0])) + 1;
  const number = String(idx).padStart(4, "0");
  const entry = toEntry(idx, `${number}_${name}`);
  return {
    [`${entry.tag}.sql`]: `${
      await toScript(statements) || "-- No table has changed. This migration is not applied until it has a statement."
    }\n`,
    [`meta/${number}_snapshot.json`]: JSON.stringify(declared, null, 2),
    [JOURNAL]: JSON.stringify({ ...journal, entries: [...journal.entries, entry] }, null, 2),
  };
}
