import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { AdminQuery } from "../drivers/driver.ts";
import { errorCode, isConnectionError } from "../drivers/errors.ts";
import { listRelations, refuseExposure, type Relation } from "../tenants/exposure.ts";
import { isolationRepairs, liftIsolation, passages } from "../tenants/isolation.ts";
import { grantRepairs } from "../tenants/role.ts";
import { type TenantTable, tenantTables } from "../tenants/tables.ts";
import { extensionHint } from "./extension-hint.ts";
import { isMarked, type Migration, type MigrationSet } from "./files.ts";
import { dropInvalidIndexes } from "./invalid-indexes.ts";
import { createSchema, migratedSchemas, record } from "./ledger.ts";
import { alterPatiently, atomically, type Patience, patiently } from "./locks.ts";
import { Progress } from "./progress.ts";
import { isConcurrent, type ParsedStatement, refusesTransaction } from "./statements.ts";
import { type Step, stepsOf } from "./steps.ts";

export interface RunOptions extends Patience {
  readonly set: MigrationSet;
  readonly migration: Migration;
  /** Whether the module had no tables before this command, so that no running instance uses them. */
  readonly fresh: boolean;
}

/** PostgreSQL's answers to a statement that cannot run in a transaction, and to one that commits by itself. */
const NEEDS_NO_TRANSACTION = /^(25001|2D000)$/;
/** Its answers where a policy, or the owner's lack of TRUNCATE, may be what is in the way. */
const MAY_BE_ISOLATION = /^(0A000|2BP01|42501)$/;
const TOUCHES_ISOLATION =
  /row\s+level\s+security|(drop|alter)\s+policy|current_tenant|create\s+(or\s+replace\s+)?view/i;

/** What a failure may have left, where Tenon cannot know. The last two need a lost connection or lock. */
const DOUBTS = {
  block: "That statement commits by itself, so a part of its work may be kept.",
  index: "It may have left an invalid index, which the next run replaces.",
  commit: "The connection was lost during a commit, which may have succeeded. The next run will know.",
};

/** Applies one migration, on a connection that holds the database's lock. Tenants are apart at each of its commits. */
export class MigrationRun {
  readonly #query: AdminQuery;
  readonly #options: RunOptions;
  /** Every migrated schema, since nothing keeps a migration to its own. */
  #schemas: readonly string[] = [];
  readonly #kept: ParsedStatement[] = [];
  #current: ParsedStatement | undefined;
  /** The last statement of the transaction that is about to commit. */
  #ending: ParsedStatement | undefined;
  /** What else a failure at this moment may have left. */
  #doubt: keyof typeof DOUBTS | undefined;

  constructor(query: AdminQuery, options: RunOptions) {
    this.#query = query;
    this.#options = options;
  }

  /** @throws StartupError that says what was kept. */
  async apply(): Promise<void> {
    const { set, migration } = this.#options;
    const { steps, problems } = await stepsOf(migration);
    const name = `${migration.tag} of "${set.schema}"`;
    if (problems.length > 0) {
      throw new StartupError(
        problems.map(({ line, message, fix }) => `The migration ${name} was not run. Line ${line}: ${message} ${fix}`),
      );
    }
    await this.#runSteps(steps).catch((cause) => {
      throw new StartupError([`The migration ${name} ${this.#describe(cause)}`], { cause });
    });
  }

  async #runSteps(steps: readonly Step[]): Promise<void> {
    const query = this.#query;
    const { set, migration, log } = this.#options;
    await createSchema(query, set);
    for (const sql of await passages(query, set.schema)) await alterPatiently(query, sql, this.#options);
    this.#schemas = await migratedSchemas(query, set.schema);
    const progress = await Progress.read(query, `${set.schema}/${migration.tag}`, steps);
    let finished = false;
    const finish = async (): Promise<void> => {
      await record(query, set, migration);
      await progress.clear();
    };

    for (const whole of steps) {
      await query("set tenon.migrating = on");
      const done = whole.statements.filter((statement) => progress.has(statement) && !leavesNothing(statement));
      const step = { ...whole, statements: whole.statements.filter((statement) => !done.includes(statement)) };
      if (done.length > 0) {
        log.info(`Skipping what an earlier run has kept of ${linesOf(done)}`, { migration: migration.tag });
      }
      this.#kept.push(...done);
      const note = whole === steps.at(-1) ? finish : () => progress.add(step.statements);
      const ran = !step.statements.some(refusesTransaction) && await this.#inTransaction(step, note);
      if (!ran) await this.#outsideTransaction(step, note, progress);
      finished = note === finish && !step.undone;
      if (!step.undone) this.#kept.push(...step.statements.filter((statement) => !leavesNothing(statement)));
    }
    if (!finished) await this.#inTransaction({ statements: [], alone: false }, finish);
  }

  /** Runs a step, and commits `note` with it. Answers false if it is a lone statement that refuses a transaction. */
  async #inTransaction({ statements, alone, begin, undone }: Step, note: () => Promise<void>): Promise<boolean> {
    const query = this.#query;
    const before = await tenantTables(query, this.#schemas);
    const relations = before.length === 0 ? [] : await listRelations(query, this.#schemas, before);
    const lifts = new Map<ParsedStatement | undefined, TenantTable[]>();
    const body = async (): Promise<void> => {
      this.#doubt = undefined;
      for (const statement of statements) {
        this.#current = statement;
        for (const table of lifts.get(statement) ?? []) await query(liftIsolation(table));
        await this.#send(statement);
      }
      this.#current = undefined;
      this.#ending = statements.at(-1);
      if (undone) return void await query("rollback");
      // A table with deferred checks outstanding cannot be altered.
      await query("set constraints all immediate");
      await note();
      await this.#secure(relations);
      this.#doubt = "commit";
    };
    for (;;) {
      try {
        await this.#patiently(() => atomically(query, body, begin));
        this.#doubt = undefined;
        return true;
      } catch (error) {
        if (alone && NEEDS_NO_TRANSACTION.test(errorCode(error))) return false;
        // TRUNCATE and a change to the tenant column need Tenon's policy out of the way. They lock the table anyway.
        const lifted = lifts.get(this.#current) ?? [];
        const table = this.#current && before.find((table) => !lifted.includes(table) && isInTheWay(table, error));
        if (!table) throw error;
        lifts.set(this.#current, [...lifted, table]);
      }
    }
  }

  async #outsideTransaction(
    { statements: [statement] }: Step,
    note: () => Promise<void>,
    progress: Progress,
  ): Promise<void> {
    const query = this.#query;
    const { set: { schema }, migration, log, waitMs } = this.#options;
    this.#current = statement;
    const send = async (): Promise<void> => {
      await dropInvalidIndexes(query, statement, schema);
      await this.#send(statement).catch(async (error) => {
        // The index is there already, or gone already, since an earlier run ended before it could note that.
        if (progress.has(statement, "begun") && /^(42P07|42704)$/.test(errorCode(error))) return;
        // Dropping the index would wait for the same transactions.
        if (isConnectionError(error) || errorCode(error) === "55P03") throw error;
        await dropInvalidIndexes(query, statement, schema);
        await progress.remove(statement, "begun");
        throw error;
      });
    };
    if (isConcurrent(statement)) {
      await progress.add([statement], "begun");
      this.#doubt = "index";
      // It waits for the transactions that are running, and nothing waits behind it.
      log.info(`Running ${linesOf([statement])}, which first waits for open transactions`, {
        migration: migration.tag,
      });
      await withLockTimeout(query, waitMs, () => this.#patiently(send));
    } else if (statement.node && ("DoStmt" in statement.node || "CallStmt" in statement.node)) {
      await refuseUnguarded(query, statement);
      // It commits as it goes, so a second try would repeat work.
      await withLockTimeout(query, 0, send).catch(async (error) => {
        await this.#inTransaction(NO_STEP, () => Promise.resolve()).catch(() => {});
        [this.#current, this.#doubt] = [statement, "block"];
        throw error;
      });
    } else await this.#patiently(send);
    await this.#inTransaction(NO_STEP, note);
  }

  async #send({ text, node }: ParsedStatement): Promise<void> {
    const { schemaname, schemaElts } = node && "CreateSchemaStmt" in node ? node.CreateSchemaStmt : {};
    if (schemaname === this.#options.set.schema && !schemaElts) return;
    // With parameters, the server takes one statement only. So text that the parser could not read hides no COMMIT.
    await this.#query(text, []);
  }

  /** The last thing before a commit. It locks only tables that the migration has made or altered. */
  async #secure(before: readonly Relation[]): Promise<void> {
    const [query, schemas] = [this.#query, this.#schemas];
    const { set, migration, fresh } = this.#options;
    const tables = await tenantTables(query, schemas);
    if (set.schema !== "tenon") {
      const after = await listRelations(query, schemas, tables);
      await refuseExposure(query, { before, after }, fresh || isMarked(migration, "breaking"));
    }
    const repairs = [...await isolationRepairs(query, schemas, tables), ...await grantRepairs(query, schemas)];
    if (repairs.length > 0) await query(repairs.map(({ sql }) => sql).join(";"));
  }

  #patiently(attempt: () => Promise<unknown>): Promise<void> {
    return patiently(this.#query, attempt, { ...this.#options, sql: () => this.#current?.text ?? "" });
  }

  #describe(cause: Error): string {
    const place = this.#current
      ? `line ${this.#current.line}`
      : this.#ending && `at the commit after line ${this.#ending.line}`;
    const why = `${cause.message}${place ? ` (${place})` : ""}.`;
    const advice = NEEDS_NO_TRANSACTION.test(errorCode(cause))
      ? 'Move it to a migration of its own, with the line "-- tenon: no-transaction".'
      : extensionHint(cause) ?? "Fix it and start again.";
    const doubt =
      this.#doubt === "block" || (this.#doubt && (isConnectionError(cause) || errorCode(cause.cause) === "55P03"))
        ? ` ${DOUBTS[this.#doubt]}`
        : "";
    if (this.#kept.length === 0 && !doubt) return `failed and was undone: ${why} ${advice}`;
    const kept = this.#kept.length === 0
      ? ""
      : ` It has committed ${linesOf(this.#kept)}. That is kept, and the next run skips it unless its text changes.`;
    return `failed: ${why}${kept}${doubt} ${advice}`;
  }
}

const NO_STEP: Step = { statements: [], alone: false };

/** Whether it only prepares for other statements, and so runs again with them. */
function leavesNothing({ node = {} as never }: ParsedStatement): boolean {
  return ["VariableSetStmt", "ConstraintsSetStmt", "LockStmt", "TransactionStmt"].some((kind) => kind in node);
}

function isInTheWay({ name }: TenantTable, error: unknown): boolean {
  const { message, detail } = error as Error & { detail?: string };
  return MAY_BE_ISOLATION.test(errorCode(error)) &&
    new RegExp(`(?<!\\w)${RegExp.escape(name)}(?!\\w)`).test(`${message} ${detail}`);
}

/** Such as "lines 1 to 4". */
function linesOf(statements: readonly ParsedStatement[]): string {
  const sorted = statements.toSorted((a, b) => a.line - b.line);
  const [first, last] = [sorted[0], sorted.at(-1)!];
  const end = last.line + last.text.split("\n").length - 1;
  return first.line === end ? `line ${end}` : `lines ${first.line} to ${end}`;
}

async function withLockTimeout(query: AdminQuery, ms: number, body: () => Promise<void>): Promise<void> {
  const [{ lock_timeout: usual }] = await query("show lock_timeout");
  await query(`set lock_timeout = ${Math.min(ms, 2 ** 31 - 1)}`);
  await body().finally(() => query("select set_config('lock_timeout', $1, false)", [usual]).catch(() => {}));
}

/** Tenon gets no turn before the commits inside a block or a procedure. */
async function refuseUnguarded(query: AdminQuery, { text }: ParsedStatement): Promise<void> {
  const called = await query<{ source: string }>(
    "select prosrc as source from pg_proc where prokind = 'p' and strpos(lower($1), lower(proname)) > 0",
    [text],
  );
  if (![text, ...called.map(({ source }) => source)].some((source) => TOUCHES_ISOLATION.test(source))) return;
  throw new Error(
    "a statement that commits by itself cannot change row-level security, tenant columns or views. " +
      "Do that in a statement of its own",
  );
}
