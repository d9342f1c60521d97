import { type Migration, toMigration } from "./files.ts";
import { statementsOf } from "./statements.ts";

/** What `tenon add migration` and drizzle-kit have put in a file that was left to fill in. */
const PLACEHOLDERS = [
  "-- No table has changed. Write this migration's SQL here, before the next start.",
  "-- No table has changed. This migration is not applied until it has a statement.",
  "-- Custom SQL migration file, put your code below! --",
];

export async function isBlank({ sql }: Pick<Migration, "sql">): Promise<boolean> {
  // The parser stops at a NUL, and so may miss what a file in the wrong encoding holds.
  return !sql.includes("\0") && (await statementsOf(sql)).length === 0;
}

/**
 * Whether a hash is that of the migration before it had a statement, as Tenon 0.1 recorded it. Only the hash was kept,
 * so it tries the placeholders, and the comments that the file begins with.
 */
export async function wasBlank({ tag, sql }: Migration, recorded: string): Promise<boolean> {
  const [first] = await statementsOf(sql);
  const lines = sql.split("\n").slice(0, first ? first.line - 1 : undefined);
  for (const text of ["", ...PLACEHOLDERS, ...lines.map((_line, index) => lines.slice(0, index + 1).join("\n"))]) {
    const { hash, wholeHash } = await toMigration(tag, text);
    if (recorded === hash || recorded === wholeHash) return true;
  }
  return false;
}
