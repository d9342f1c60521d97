import { digest } from "../../mediator/digest.ts";
import { StartupError } from "../../mediator/startup-error.ts";
import type { AdminQuery } from "../driver.ts";
import { errorCode, isConnectionError } from "../errors.ts";
import { isolationRepairs, liftIsolation, noLongerScoped, passages } from "../tenants/isolation.ts";
import { grantRepairs } from "../tenants/role.ts";
import { type TenantTable, tenantTables } from "../tenants/tables.ts";
import { isMarked, type Migration, type MigrationSet } from "./files.ts";
import { dropInvalidIndexes } from "./invalid-indexes.ts";
import { createSchema, migratedSchemas, Progress, record } from "./ledger.ts";
import { alterPatiently, atomically, type Patience, patiently } from "./locks.ts";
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

/** What a failure may have left, where Tenon cannot know. The last two need a lost connection. */
const DOUBTS = {
  block: "That statement commits by itself, so a part of its work may be kept.",
  index: "The connection was lost, which may have left an invalid index. The next run replaces it.",
  commit: "The connection was lost during a commit, which may have succeeded. The next run will know.",
};

/** Applies one migration, on a connection that holds the database's lock. Tenants are apart at each of its commits. */
export class MigrationRun {
  readonly #query: AdminQuery;
  readonly #options: RunOptions;
  /** Every migrated schema, since nothing keeps a migration to its own. */
  #schemas: readonly string[] = [];
  /** The tables that were tenant-scoped before some step, by their names. */
  readonly #scoped = new Map<string, TenantTable>();
  readonly #kept: Step[] = [];
  #current: ParsedStatement | undefined;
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
    const progress = await Progress.read(query, set, migration);
    let finished = false;
    const finish = async (): Promise<void> => {
      await record(query, set, migration);
      await progress.clear();
    };

    const seen: string[] = [];
    for (const step of steps) {
      const hash = await digest(step.statements.map(({ text }) => text));
      const id = `${hash} ${seen.filter((other) => other === hash).length}`;
      seen.push(hash);
      await query("set tenon.migrating = on");
      if (progress.had(id)) {
        log.info(`Skipping ${linesOf([step])}, which an earlier run has kept`, { migration: migration.tag });
        for (const statement of step.statements.filter(setsSession)) await this.#send(statement);
      } else {
        const note = step === steps.at(-1) ? finish : () => progress.add(id);
        const ran = !step.statements.some(refusesTransaction) && await this.#inTransaction(step, note);
        if (!ran) await this.#outsideTransaction(step, note, { progress, id });
        finished = note === finish && !step.undone;
      }
      if (!step.undone && !step.statements.every(setsSession)) this.#kept.push(step);
    }
    if (!finished) await this.#inTransaction({ statements: [], alone: false }, finish);
  }

  /** Runs a step, and commits `note` with it. Answers false if it is a lone statement that refuses a transaction. */
  async #inTransaction({ statements, alone, begin, undone }: Step, note: () => Promise<void>): Promise<boolean> {
    const query = this.#query;
    const before = await tenantTables(query, this.#schemas);
    for (const table of before) this.#scoped.set(table.table, table);
    const lifts = new Map<ParsedStatement | undefined, TenantTable[]>();
    const body = async (): Promise<void> => {
      this.#doubt = undefined;
      for (const statement of statements) {
        this.#current = statement;
        for (const table of lifts.get(statement) ?? []) await query(liftIsolation(table));
        await this.#send(statement);
      }
      this.#current = undefined;
      if (undone) return void await query("rollback");
      // A table with deferred checks outstanding cannot be altered.
      await query("set constraints all immediate");
      await note();
      await this.#secure();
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
    { progress, id }: { progress: Progress; id: string },
  ): Promise<void> {
    const query = this.#query;
    const { schema } = this.#options.set;
    this.#current = statement;
    const send = async (): Promise<void> => {
      await dropInvalidIndexes(query, statement, schema);
      await this.#send(statement).catch(async (error) => {
        // The index is there already, or gone already, since an earlier run ended before it could note that.
        if (progress.had(`${id} begun`) && /^(42P07|42704)$/.test(errorCode(error))) return;
        if (isConnectionError(error)) throw error;
        await dropInvalidIndexes(query, statement, schema);
        await progress.remove(`${id} begun`);
        throw error;
      });
    };
    if (isConcurrent(statement)) {
      await progress.add(`${id} begun`);
      this.#doubt = "index";
      // It waits for the transactions that are running, and nothing waits behind it.
      await withoutLockTimeout(query, () => this.#patiently(send));
    } else if (statement.node && ("DoStmt" in statement.node || "CallStmt" in statement.node)) {
      await refuseUnguarded(query, statement);
      // It commits as it goes, so a second try would repeat work.
      await withoutLockTimeout(query, send).catch(async (error) => {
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
  async #secure(): Promise<void> {
    const [query, schemas] = [this.#query, this.#schemas];
    const { migration, fresh } = this.#options;
    const [before, after] = [[...this.#scoped.values()], await tenantTables(query, schemas)];
    for (const table of await noLongerScoped(query, schemas, { before, after })) {
      if (!fresh && !isMarked(migration, "breaking")) {
        throw new Error(
          `without its tenant column, or that column's default, ${table.table} would show running instances the ` +
            'rows of all tenants. If that is meant, add the line "-- tenon: breaking"',
        );
      }
      if (before.some(({ id }) => id === table.id)) await query(liftIsolation(table));
    }
    const repairs = [...await isolationRepairs(query, schemas, after), ...await grantRepairs(query, schemas)];
    if (repairs.length > 0) await query(repairs.map(({ sql }) => sql).join(";"));
  }

  #patiently(attempt: () => Promise<unknown>): Promise<void> {
    return patiently(this.#query, attempt, { ...this.#options, sql: () => this.#current?.text ?? "" });
  }

  #describe(cause: Error): string {
    const why = `${cause.message}${this.#current ? ` (line ${this.#current.line})` : ""}.`;
    const advice = NEEDS_NO_TRANSACTION.test(errorCode(cause))
      ? 'Move it to a migration of its own, with the line "-- tenon: no-transaction".'
      : "Fix it and start again.";
    const doubt = this.#doubt === "block" || (this.#doubt && isConnectionError(cause)) ? ` ${DOUBTS[this.#doubt]}` : "";
    if (this.#kept.length === 0 && !doubt) return `failed and was undone: ${why} ${advice}`;
    const kept = this.#kept.length === 0
      ? ""
      : ` It has committed ${linesOf(this.#kept)}. That is kept, and the next run skips it unless its text changes.`;
    return `failed: ${why}${kept}${doubt} ${advice}`;
  }
}

const NO_STEP: Step = { statements: [], alone: false };

/** A `SET`, which later statements may depend on. */
function setsSession({ node }: ParsedStatement): boolean {
  return node !== undefined && "VariableSetStmt" in node && !node.VariableSetStmt.is_local;
}

function isInTheWay({ name }: TenantTable, error: unknown): boolean {
  const { message, detail } = error as Error & { detail?: string };
  return MAY_BE_ISOLATION.test(errorCode(error)) &&
    new RegExp(`(?<!\\w)${RegExp.escape(name)}(?!\\w)`).test(`${message} ${detail}`);
}

/** Such as "lines 1 to 4". */
function linesOf(steps: readonly Step[]): string {
  const [first, last] = [steps[0].statements[0], steps.at(-1)!.statements.at(-1)!];
  const end = last.line + last.text.split("\n").length - 1;
  return first.line === end ? `line ${end}` : `lines ${first.line} to ${end}`;
}

async function withoutLockTimeout(query: AdminQuery, body: () => Promise<void>): Promise<void> {
  const [{ lock_timeout: usual }] = await query("show lock_timeout");
  await query("set lock_timeout = 0");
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
