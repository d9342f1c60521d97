import { Buffer } from "node:buffer";
import { type Node, parse, scan } from "libpg-query";

/** One statement of a migration. */
export interface ParsedStatement {
  /** Without its semicolon, and the comments before it. */
  readonly text: string;
  readonly line: number;
  /** Missing where the parser cannot read it. The server may be newer than the parser, and has the last word. */
  readonly node: Node | undefined;
}

/** In bytes of UTF-8, as the parser counts. */
interface Span {
  readonly start: number;
  readonly end: number;
  readonly node?: Node;
}

const BREAKPOINT = "--> statement-breakpoint";

/** Splits a migration with PostgreSQL's own parser. drizzle-kit's breakpoint ends a statement as a semicolon does. */
export async function statementsOf(sql: string): Promise<ParsedStatement[]> {
  const statements: ParsedStatement[] = [];
  let line = 1;
  for (const part of sql.split(BREAKPOINT)) {
    const bytes = Buffer.from(part);
    let counted = 0;
    const lineAt = (offset: number): number => {
      for (; counted < offset; counted++) if (bytes[counted] === 0x0a) line++;
      return line;
    };
    const spans = part.trim() ? await parseAll(part, bytes.length).catch(() => parseEach(bytes)) : [];
    for (const { start, end, node } of spans) {
      statements.push({ text: bytes.toString("utf8", start, end).trim(), line: lineAt(start), node });
    }
    lineAt(bytes.length);
  }
  return statements;
}

async function parseAll(sql: string, length: number): Promise<Span[]> {
  const { stmts = [] } = await parse(sql);
  return stmts.map(({ stmt, stmt_location: start = 0, stmt_len: size }) => ({
    start,
    end: size ? start + size : length,
    node: stmt,
  }));
}

/** Where one statement cannot be read, those around it still can. */
async function parseEach(bytes: Buffer): Promise<Span[]> {
  const scanned = await scan(bytes.toString()).catch(() => undefined);
  if (!scanned) return [{ start: bytes.findIndex((byte) => byte > 0x20), end: bytes.length }];
  const tokens = scanned.tokens.filter(({ tokenName }) => !tokenName.endsWith("COMMENT"));
  const spans: Span[] = [];
  let start: number | undefined;
  for (const token of tokens) {
    if (token.text !== ";") start ??= token.start;
    const isLast = token === tokens.at(-1);
    if (start === undefined || (token.text !== ";" && !isLast)) continue;
    const end = token.text === ";" ? token.start : token.end;
    const parsed = await parse(bytes.toString("utf8", start, token.end)).catch((error: Error) => error);
    // The body of a function or of a rule holds semicolons of its own.
    if (parsed instanceof Error && parsed.message.endsWith("at end of input") && !isLast) continue;
    spans.push({ start, end, node: parsed instanceof Error ? undefined : parsed.stmts?.[0].stmt });
    start = undefined;
  }
  return spans;
}

/** Whether it waits for running transactions, and blocks none: `CREATE INDEX CONCURRENTLY` and its like. */
export function isConcurrent({ node }: ParsedStatement): boolean {
  if (!node) return false;
  if ("IndexStmt" in node) return node.IndexStmt.concurrent === true;
  if ("DropStmt" in node) return node.DropStmt.concurrent === true;
  if ("ReindexStmt" in node) {
    return (node.ReindexStmt.params ?? []).some((param) => {
      const { defname, arg } = "DefElem" in param ? param.DefElem : {};
      const isOff = arg &&
        ("String" in arg ? /^(false|off)$/i.test(arg.String.sval ?? "") : "Integer" in arg && !arg.Integer.ival);
      return defname === "concurrently" && !isOff;
    });
  }
  return "AlterTableStmt" in node && (node.AlterTableStmt.cmds ?? []).some((command) => {
    const definition = "AlterTableCmd" in command ? command.AlterTableCmd.def : undefined;
    return definition && "PartitionCmd" in definition && definition.PartitionCmd.concurrent;
  });
}

/** Whether its text alone shows that PostgreSQL will not run it in a transaction. */
export function refusesTransaction(statement: ParsedStatement): boolean {
  const { node } = statement;
  if (!node) return false;
  if ("VacuumStmt" in node) return node.VacuumStmt.is_vacuumcmd === true;
  if ("ReindexStmt" in node && !/_(INDEX|TABLE)$/.test(node.ReindexStmt.kind ?? "")) return true;
  return isConcurrent(statement);
}
