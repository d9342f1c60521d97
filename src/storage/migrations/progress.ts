import { digest } from "../../mediator/values/digest.ts";
import type { AdminQuery } from "../drivers/driver.ts";
import { exists } from "./ledger.ts";
import type { ParsedStatement } from "./statements.ts";
import type { Step } from "./steps.ts";

export const PROGRESS_TABLE = `
create table tenon.migration_steps (migration text not null, step text not null, primary key (migration, step));`;

type State = "kept" | "begun";

/** Notes on the statements of a migration that has not finished. A note commits with its statement. */
export class Progress {
  readonly #query: AdminQuery;
  readonly #migration: string;
  /** By its text, and by how many of that text come before it. So an edit elsewhere in the file changes no id. */
  readonly #ids = new Map<ParsedStatement, string>();
  #earlier = new Set<string>();
  #added = false;

  private constructor(query: AdminQuery, migration: string) {
    this.#query = query;
    this.#migration = migration;
  }

  static async read(query: AdminQuery, migration: string, steps: readonly Step[]): Promise<Progress> {
    const progress = new Progress(query, migration);
    const statements = steps.filter(({ undone }) => !undone).flatMap((step) => step.statements);
    for (const [text, same] of Map.groupBy(statements, ({ text }) => text)) {
      const hash = await digest(text);
      same.forEach((statement, index) => progress.#ids.set(statement, `${hash} ${index}`));
    }
    if (!await exists(query, "tenon", "migration_steps")) return progress;
    const sql = "select step from tenon.migration_steps where migration = $1";
    progress.#earlier = new Set((await query<{ step: string }>(sql, [migration])).map(({ step }) => step));
    return progress;
  }

  /** Whether an earlier run has noted this. */
  has(statement: ParsedStatement, state: State = "kept"): boolean {
    return this.#earlier.has(this.#note(statement, state));
  }

  async add(statements: readonly ParsedStatement[], state: State = "kept"): Promise<void> {
    this.#added = true;
    await this.#query(
      "insert into tenon.migration_steps select $1, jsonb_array_elements_text($2::text::jsonb) on conflict do nothing",
      [this.#migration, JSON.stringify(statements.map((statement) => this.#note(statement, state)))],
    );
  }

  async remove(statement: ParsedStatement, state: State): Promise<void> {
    const sql = "delete from tenon.migration_steps where migration = $1 and step = $2";
    await this.#query(sql, [this.#migration, this.#note(statement, state)]);
  }

  async clear(): Promise<void> {
    if (!this.#added && this.#earlier.size === 0) return;
    await this.#query("delete from tenon.migration_steps where migration = $1", [this.#migration]);
  }

  #note(statement: ParsedStatement, state: State): string {
    return `${state} ${this.#ids.get(statement)}`;
  }
}
