import type { Claim, IdempotencyStore, Taken } from "../mediator/behaviors/idempotency.ts";
import type { Invocation } from "../mediator/invocation.ts";
import { fail, FailureError } from "../mediator/result.ts";
import type { Driver } from "./driver.ts";
import { inTransaction, type Query, runStatement, toQuery } from "./statements.ts";

/** How long a claim outlives a process that died holding it. */
const LEASE_MS = 4000;

const LOST = fail("ABORTED", "IDEMPOTENCY_KEY_BUSY", "Another copy of this command is running. Try again.");
const FROM_NOW = "clock_timestamp() + $3 * interval '1 millisecond'";

/**
 * A key is claimed before its command runs, with a lease that the holder renews. Claiming inside the command's
 * transaction would open that early, and so forbid calls to other modules' commands only when a key was sent.
 * The response is stored in the command's transaction, and only while the lease is still this holder's.
 */
export class SqlIdempotencyStore implements IdempotencyStore {
  readonly #driver: Driver;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  async claim(
    invocation: Invocation,
    record: { id: string; fingerprint: string; ttlMs: number },
  ): Promise<Claim | Taken> {
    const driver = this.#driver;
    const { id, fingerprint, ttlMs } = record;
    const holder = crypto.randomUUID();
    const queryIn = (inner: Invocation): Query =>
      toQuery((statement) => runStatement(driver, inner.derive({ writable: true }), statement));

    const tryClaim = async (query: Query): Promise<Taken | undefined> => {
      const claimed = await query(
        `insert into tenon.idempotency as kept (id, holder, expires_at, fingerprint) values ($1, $2, ${FROM_NOW}, $4)
         on conflict (id) do update
           set holder = $2, expires_at = excluded.expires_at, fingerprint = $4, response = null
           where kept.expires_at < clock_timestamp()
         returning 1`,
        id,
        holder,
        LEASE_MS,
        fingerprint,
      );
      if (claimed.length > 0) return undefined;
      // The conflict has locked the row, so it is still there.
      const [row] = await query<Taken>("select fingerprint, response from tenon.idempotency where id = $1", id);
      return { fingerprint: row.fingerprint, response: row.response ? new Uint8Array(row.response) : undefined };
    };

    const complete = async (response: Uint8Array, inner: Invocation): Promise<void> => {
      const sql =
        `update tenon.idempotency set expires_at = ${FROM_NOW}, response = $4 where id = $1 and holder = $2 returning 1`;
      if ((await queryIn(inner)(sql, id, holder, ttlMs, response)).length === 0) throw new FailureError(LOST);
    };

    // A resource policy or an enclosing command has opened the transaction. The claim then lives and dies with it.
    if (invocation.frame.work?.open) {
      const taken = await tryClaim(queryIn(invocation));
      if (taken && !taken.response && taken.fingerprint === fingerprint) throw new FailureError(LOST);
      const release = async (completed: boolean): Promise<void> => {
        if (completed || invocation.frame.writable) return;
        await queryIn(invocation)(RELEASE, id, holder).catch(() => {});
      };
      return taken ?? { complete, release };
    }

    const taken = await inTransaction(driver, tryClaim, invocation.cancellation);
    if (taken) return taken;
    // If either of these fails, the lease runs out by itself.
    const quietly = (sql: string, ...params: unknown[]): Promise<unknown> =>
      inTransaction(driver, (query) => query(sql, id, holder, ...params)).catch(() => {});
    const renewal = setInterval(() => quietly(RENEW, LEASE_MS), LEASE_MS / 4);
    return {
      complete,
      async release(completed) {
        clearInterval(renewal);
        if (completed) return;
        const releasing = quietly(RELEASE);
        // An enclosing command may hold the only connection by now.
        if (!invocation.dispatch.outer) await releasing;
      },
    };
  }

  /** Deletes expired keys. */
  async prune(): Promise<void> {
    const sql = `delete from tenon.idempotency where id in (
      select id from tenon.idempotency where expires_at < now() limit 1000 for update skip locked) returning 1`;
    while ((await inTransaction(this.#driver, (query) => query(sql))).length === 1000);
  }
}

const RENEW =
  `update tenon.idempotency set expires_at = ${FROM_NOW} where id = $1 and holder = $2 and response is null`;
const RELEASE = "delete from tenon.idempotency where id = $1 and holder = $2 and response is null";
