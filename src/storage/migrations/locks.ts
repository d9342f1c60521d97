import type { Logger } from "../../mediator/observe/log.ts";
import { sleep } from "../../mediator/time/sleep.ts";
import type { AdminQuery } from "../drivers/driver.ts";
import { errorCode } from "../drivers/errors.ts";

const ADMIN_LOCK = 0x74_65_6e_6f_6e;
const ADMIN_POLL_MS = 50;
/**
 * Traffic queues behind a statement that waits for a lock, so this is how long traffic can be held up. It is below
 * PostgreSQL's `deadlock_timeout`, so in a deadlock the migration is the one that gives way.
 */
const LOCK_TIMEOUT_MS = 200;
const LONGEST_PAUSE_MS = 3000;

export interface Patience {
  /** For how long a lock is asked for again. */
  readonly waitMs: number;
  readonly log: Logger;
}

/**
 * Makes this connection the only one that changes the database's structure, until it ends. It asks again and again,
 * since a statement that waited would hold a snapshot, which a concurrent index build of the lock's holder waits for.
 */
export async function takeAdminLock(query: AdminQuery, log: Logger): Promise<void> {
  for (let asked = 0; !(await query(`select pg_try_advisory_lock(${ADMIN_LOCK}) as taken`))[0].taken; asked++) {
    if (asked === 1000 / ADMIN_POLL_MS) log.info("Waiting for another process to finish migrating");
    await sleep(ADMIN_POLL_MS);
  }
  await query(`set lock_timeout = ${LOCK_TIMEOUT_MS}`);
}

/** Runs `body` in a transaction. */
export async function atomically<T>(query: AdminQuery, body: () => Promise<T>, begin = "begin"): Promise<T> {
  await query(begin);
  try {
    const result = await body();
    await query("commit");
    return result;
  } catch (error) {
    await query("rollback").catch(() => {});
    throw error;
  }
}

/** Runs `attempt` until no lock is in its way. A failed one must leave nothing behind. `sql` tells what it ran last. */
export async function patiently(
  query: AdminQuery,
  attempt: () => Promise<unknown>,
  { waitMs, log, sql }: Patience & { sql(): string },
): Promise<void> {
  const end = performance.now() + waitMs;
  let reported: string | undefined;
  for (let pause = LOCK_TIMEOUT_MS;; pause = Math.min(pause * 1.5, LONGEST_PAUSE_MS)) {
    try {
      return void await attempt();
    } catch (cause) {
      if (!/^(55P03|40P01)$/.test(errorCode(cause))) throw cause;
      const holders = await lockHolders(query, sql());
      const held = holders.map(({ table, pid }) => `${table} by process ${pid}`).join(", ");
      if (performance.now() > end) {
        const problem = `it got no lock within DATABASE_MIGRATION_WAIT${held && `, while others held ${held}`}`;
        throw new Error(problem, { cause });
      }
      if (held !== reported) log.warn("A lock is taken. Trying again, so that traffic goes on", { held });
      reported = held;
      for (const { table } of holders.filter(({ vacuum }) => vacuum)) await interruptAutovacuum(query, table);
      await sleep(pause * (0.75 + Math.random() / 2));
    }
  }
}

/** Runs SQL that needs a table to itself, as a transaction of its own. */
export function alterPatiently(query: AdminQuery, sql: string, patience: Patience): Promise<void> {
  return patiently(query, () => atomically(query, () => query(sql)), { ...patience, sql: () => sql });
}

/** The transactions that have held, for a while, a lock on a table that `sql` names. Another user's age is hidden. */
function lockHolders(query: AdminQuery, sql: string): Promise<{ table: string; pid: number; vacuum: boolean }[]> {
  return query(
    `select c.oid::regclass::text as table, l.pid, bool_or(l.mode = 'ShareUpdateExclusiveLock' and a.usesysid is null) as vacuum
       from pg_locks l join pg_class c on c.oid = l.relation join pg_stat_activity a on a.pid = l.pid
      where l.granted and l.pid <> pg_backend_pid() and a.datname = current_database() and c.relkind in ('r', 'p', 'm')
        and strpos(lower($1), lower(c.relname)) > 0
        and coalesce(a.xact_start < clock_timestamp() - interval '${LOCK_TIMEOUT_MS} ms', true)
      group by 1, 2 order by 1, 2 limit 5`,
    [sql],
  );
}

/** Autovacuum gives way only to one who waits for `deadlock_timeout`. No traffic queues behind this lock's mode. */
async function interruptAutovacuum(query: AdminQuery, table: string): Promise<void> {
  await atomically(query, () =>
    query(`
      select set_config('lock_timeout', (setting::int * 2)::text, true) from pg_settings where name = 'deadlock_timeout';
      lock table only ${table} in share update exclusive mode`)).catch(() => {});
}
