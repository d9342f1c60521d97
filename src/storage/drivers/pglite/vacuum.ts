import type { Logger } from "../../../mediator/observe/log.ts";
import type { AdminQuery, Driver } from "../driver.ts";

/** A round follows this many transactions, or else the first of them after this delay. */
const TRANSACTIONS_PER_ROUND = 1000;
const DELAY_MS = 5000;
const LOG_BYTES_PER_CHECKPOINT = 16 * 2 ** 20;

/**
 * PostgreSQL's own rule, with a cap that keeps each vacuum short. PGlite forgets the counts when it stops, so a table
 * of some size is also vacuumed once in each process. That skips the pages that have not changed since the last time.
 */
const DUE = `
  select oid::regclass::text as name from pg_class
   where relkind in ('r', 't', 'm') and relpersistence <> 't'
     and (pg_stat_get_dead_tuples(oid) > least(50 + 0.2 * reltuples, 20000)
          or pg_stat_get_vacuum_count(oid) = 0 and (pg_relation_size(oid) > 2 ^ 20 or age(relfrozenxid) > 2e8))`;

/** A vacuum makes space reusable, and shrinks no index. A table that has little left is quick to write anew. */
const IS_HOLLOW = `
  select from pg_class
   where oid = $1::text::regclass and relkind = 'r' and relnamespace <> 'pg_catalog'::regnamespace
     and reltuples between 0 and 1000 and coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0) < 2 ^ 23
     and pg_relation_size(oid) + pg_indexes_size(oid) > 2 ^ 20 + reltuples * 2 ^ 14`;

const LOG = `
  select pg_current_wal_insert_lsn()::text as position, (pg_current_wal_insert_lsn() - redo_lsn)::float8 as bytes
    from pg_control_checkpoint()`;

/**
 * Does the work of PostgreSQL's autovacuum and checkpointer, which PGlite lacks. Without it, deleted rows and the
 * write-ahead log are kept for ever. Each table takes a turn of its own, so that requests run in between.
 */
export class Vacuum {
  readonly #driver: Pick<Driver, "administer">;
  readonly #log: Logger | undefined;
  #transactions = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #round: Promise<void> | undefined;
  #position: string | undefined;
  #stopped = false;

  constructor(driver: Pick<Driver, "administer">, log?: Logger) {
    this.#log = log;
    this.#driver = driver;
  }

  noteTransaction(): void {
    if (this.#stopped) return;
    if (++this.#transactions >= TRANSACTIONS_PER_ROUND) this.#start();
    else if (this.#timer === undefined) Deno.unrefTimer(this.#timer = setTimeout(() => this.#start(), DELAY_MS));
  }

  /** A round that is under way does nothing more. */
  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #start(): void {
    clearTimeout(this.#timer);
    [this.#timer, this.#transactions] = [undefined, 0];
    this.#round = Promise.resolve(this.#round).then(() => this.#run());
  }

  async #run(): Promise<void> {
    const due = await this.#turn(async (query) => {
      const [{ position }] = await query<{ position: string }>(LOG);
      // The transactions of an idle application only look for work.
      if (position === this.#position) return [];
      this.#position = position;
      await query("select pg_stat_force_next_flush()");
      return await query<{ name: string }>(DUE);
    });
    for (const { name } of due ?? []) {
      await this.#turn(async (query) => {
        await query(`vacuum (process_toast false) ${name}`);
        if ((await query(IS_HOLLOW, [name])).length > 0) await query(`vacuum full ${name}`);
      });
    }
    await this.#turn(async (query) => {
      const [{ bytes }] = await query<{ bytes: number }>(LOG);
      if (bytes > LOG_BYTES_PER_CHECKPOINT) await query("checkpoint");
    });
  }

  async #turn<T>(body: (query: AdminQuery) => Promise<T>): Promise<T | undefined> {
    if (this.#stopped) return undefined;
    return await this.#driver.administer(body).catch((error) => {
      if (!this.#stopped) this.#log?.warn("Vacuuming the embedded database failed", { error });
      return undefined;
    });
  }
}
