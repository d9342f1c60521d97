import { scan } from "libpg-query";
import { lineAt, SAVE_AS_UTF8, UNREAD } from "./encoding.ts";
import { isMarked, type Migration } from "./files.ts";
import { type ParsedStatement, refusesTransaction, statementsOf } from "./statements.ts";

/** Statements that are kept or undone together. */
export interface Step {
  readonly statements: readonly ParsedStatement[];
  /** Whether it is one statement outside every transaction of the file, which may then run without one. */
  readonly alone: boolean;
  /** The file's own `BEGIN`, which may name an isolation level. */
  readonly begin?: string;
  /** Whether the file ends it with `ROLLBACK`. */
  readonly undone?: boolean;
}

/** What keeps a migration from running at all. */
export interface StepProblem {
  readonly line: number;
  readonly message: string;
  readonly fix: string;
}

/**
 * Divides a migration at its own `BEGIN` and `COMMIT`, which the runner then sends itself. A file begins inside a
 * transaction, unless it is marked `no-transaction` or none of its statements could run in one.
 */
export async function stepsOf(migration: Migration): Promise<{ steps: Step[]; problems: StepProblem[] }> {
  const unreadable = await encodingProblem(migration);
  if (unreadable) return { steps: [], problems: [unreadable] };
  const statements = await statementsOf(migration.sql);
  const steps: Step[] = [];
  const problems: StepProblem[] = [];
  let open: { statements: ParsedStatement[]; begin?: string } | undefined =
    isMarked(migration, "no-transaction") || statements.every(refusesTransaction) ? undefined : { statements: [] };
  const close = (undone: boolean): void => {
    if (open?.statements.length) steps.push({ ...open, alone: false, undone });
  };
  for (const statement of statements) {
    const { node, line, text } = statement;
    const { kind = "", chain } = node && "TransactionStmt" in node ? node.TransactionStmt : {};
    if (/_(BEGIN|START)$/.test(kind)) {
      if (!open?.statements.length) open = { statements: [], begin: text };
    } else if (/_(COMMIT|ROLLBACK)$/.test(kind)) {
      close(kind.endsWith("ROLLBACK"));
      open = chain && open ? { statements: [], begin: open.begin } : undefined;
    } else if (kind.includes("PREPARE")) {
      problems.push({ line, message: "A migration cannot use a prepared transaction.", fix: "Use COMMIT." });
    } else if (!open) steps.push({ statements: [statement], alone: true });
    else if (!refusesTransaction(statement)) open.statements.push(statement);
    else {
      problems.push({
        line,
        message: "This statement cannot run in a transaction.",
        fix: open.begin
          ? "Move it behind the COMMIT."
          : 'Move it to a migration of its own, or add the line "-- tenon: no-transaction".',
      });
    }
  }
  close(false);
  return { steps, problems };
}

async function encodingProblem({ sql, garbled }: Migration): Promise<StepProblem | undefined> {
  if (sql.includes("\0")) {
    const message = "It has a NUL character, as a file in UTF-32 does, or one that is partly UTF-16.";
    return { line: lineAt(sql, sql.indexOf("\0")), message, fix: "Save all of the file as UTF-8." };
  }
  if (!garbled) return undefined;
  // In a comment, such bytes do no harm.
  const { tokens = [{ tokenName: "", text: sql, start: 0 }] } = await scan(sql).catch(() => ({ tokens: undefined }));
  const token = tokens.find(({ tokenName, text }) => !tokenName.endsWith("COMMENT") && text.includes(UNREAD));
  if (!token) return undefined;
  const before = new TextDecoder().decode(new TextEncoder().encode(sql).subarray(0, token.start));
  const line = lineAt(sql, sql.indexOf(UNREAD, before.length));
  return { line, message: "It has bytes that are not UTF-8, and would be stored garbled.", fix: SAVE_AS_UTF8 };
}
