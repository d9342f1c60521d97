import { parse } from "libpg-query";
import { isMarked, type Migration } from "../../../storage/migrations/files.ts";
import { type ParsedStatement, statementsOf } from "../../../storage/migrations/statements.ts";
import { type Step, stepsOf } from "../../../storage/migrations/steps.ts";
import type { Finding } from "../finding.ts";
import { Catalog } from "./catalog.ts";
import { isAccepted, misspeltMarkers, type Remark } from "./markers.ts";
import { type Rule, RULES } from "./rules.ts";
import { readStatement } from "./statements.ts";
import { type Risk, Transaction } from "./transaction.ts";

export interface MigrationFile {
  readonly file: string;
  /** Its module's. */
  readonly schema: string;
  readonly migration: Migration;
  /** Whether the release that is running has it. */
  readonly released: boolean;
}

/** Reads the released migrations to learn what is in use, and then judges the new ones. */
export async function reviewMigrations(files: readonly MigrationFile[]): Promise<Finding[]> {
  const catalog = new Catalog();
  const findings: Finding[] = [];
  for (const { file, schema, migration, released } of files.toSorted((a, b) => +b.released - +a.released)) {
    catalog.open(schema, released);
    const { steps, problems } = await stepsOf(migration);
    const risks = (await Array.fromAsync(steps, (step) => risksOf(step, catalog))).flat();
    const remarks: Remark[] = [...problems];
    if (!released) remarks.push(...await misspeltMarkers(migration), ...await toNotices(migration, risks));
    for (const remark of remarks.sort((a, b) => a.line - b.line)) {
      findings.push({ check: "migrations", file, ...remark });
    }
  }
  return findings;
}

type Found = Risk & { readonly statement: ParsedStatement };

/** One for each statement and rule. */
async function risksOf({ statements, undone }: Step, catalog: Catalog): Promise<Found[]> {
  if (undone) return [];
  const tx = new Transaction(catalog);
  const found: Found[] = [];
  for (const statement of statements) {
    const { node, text } = statement;
    if (node) await readStatement(tx, node, text);
    else {
      const why = await parse(text).then(() => "", (error: Error) => `: ${error.message.split("\n")[0]}`);
      tx.risks.push({ rule: "unreadable", message: `This statement cannot be read, and was not checked${why}.` });
    }
    found.push(...tx.risks.splice(0).map((risk) => ({ ...risk, statement })));
  }
  return [...Map.groupBy(found.filter(({ unless }) => !unless?.()), ({ statement }) => statement).values()]
    .flatMap((risks) => [...Map.groupBy(risks, ({ rule }) => rule).values()])
    .map((alike) => ({ ...alike[0], message: [...new Set(alike.map(({ message }) => message))].join(" ") }));
}

async function toNotices(migration: Migration, risks: readonly Found[]): Promise<Remark[]> {
  const all = await statementsOf(migration.sql);
  return risks.flatMap(({ rule, message, fix, statement }): Remark[] => {
    const { breaks, fix: usual }: Rule = RULES[rule];
    if (breaks && isMarked(migration, "breaking")) return [];
    // To accept it would hide that the runner refuses the file.
    const needsBreaking = rule === "shared-table";
    if (!needsBreaking && isAccepted(migration, rule, { statement, all })) return [];
    const comment = needsBreaking ? "-- tenon: breaking" : `-- tenon: accept ${rule}`;
    const advice = `${fix ?? usual} To accept it, write above the statement: ${comment}`;
    return [{ line: statement.line, rule, message, fix: advice, notice: true }];
  });
}
