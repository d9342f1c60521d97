import type { Invocation } from "../../mediator/dispatch/invocation.ts";
import {
  type Answer,
  type Claim,
  type IdempotencyStore,
  KEY_BUSY,
  type KeyRecord,
  type Taken,
} from "../../mediator/features/idempotency/store.ts";
import { FailureError } from "../../mediator/values/result.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, type Query, runStatement, toQuery } from "../../storage/session/statements.ts";

/** How long a claim outlives a process that died holding it. */
const LEASE_MS = 4000;

const FROM_NOW = "clock_timestamp() + $3 * interval '1 millisecond'";

interface Row {
  readonly fingerprint: string;
  readonly holder: string;
  readonly details: Taken["details"] & { readonly holder: string } & Pick<Answer, "beside"> | null;
  readonly response: Uint8Array | null;
  readonly adapted: Uint8Array | null;
}

/**
 * A key is claimed before its command runs, with a lease that the holder renews. Claiming inside the command's
 * transaction would open that early, and so forbid calls to other modules' commands only when a key was sent.
 * The response is stored in the command's transaction, and only while the lease is still this holder's.
 */
export class SqlIdempotencyStore implements IdempotencyStore {
  readonly #driver: Driver;
  /** The claims of running commands, by their holders. */
  readonly #held = new Map<string, { id: string; since: number }>();
  #timer: ReturnType<typeof setInterval> | undefined;
  #renewing = false;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  async claim(invocation: Invocation, record: KeyRecord): Promise<Claim | Taken> {
    const driver = this.#driver;
    const { id, fingerprint, details, ttlMs } = record;
    const holder = crypto.randomUUID();
    const queryIn = (inner: Invocation): Query =>
      toQuery((statement) => runStatement(driver, inner.derive({ writable: true }), statement));

    const tryClaim = async (query: Query): Promise<Taken | undefined> => {
      const claimed = await query(
        `insert into tenon.idempotency as kept (id, holder, expires_at, fingerprint, details)
         values ($1, $2, ${FROM_NOW}, $4, $5::text::jsonb)
         on conflict (id) do update
           set holder = $2, expires_at = excluded.expires_at, fingerprint = $4, details = excluded.details, response = null
           where kept.expires_at < clock_timestamp()
         returning 1`,
        id,
        holder,
        LEASE_MS,
        fingerprint,
        JSON.stringify({ ...details, holder }),
      );
      if (claimed.length > 0) return undefined;
      // The conflict has locked the row, so it is still there.
      const [row] = await query<Row>(
        "select fingerprint, holder, details, response, adapted from tenon.idempotency where id = $1",
        id,
      );
      return toTaken(row);
    };

    const complete = async ({ response, adapted, beside }: Answer, inner: Invocation): Promise<void> => {
      const sql = `update tenon.idempotency set expires_at = ${FROM_NOW}, response = $4, adapted = $5,
                          details = details || $6::text::jsonb
                    where id = $1 and holder = $2 returning 1`;
      const stored = await queryIn(inner)(
        sql,
        id,
        holder,
        ttlMs,
        response,
        adapted ?? null,
        JSON.stringify({ beside }),
      );
      if (stored.length === 0) throw new FailureError(KEY_BUSY);
    };

    // A resource policy or an enclosing command has opened the transaction. The claim then lives and dies with it.
    if (invocation.frame.work?.open) {
      const taken = await tryClaim(queryIn(invocation));
      const release = async (completed: boolean): Promise<void> => {
        if (completed || invocation.frame.writable) return;
        await queryIn(invocation)(RELEASE, id, holder).catch(() => {});
      };
      const abandon = async (inner: Invocation): Promise<void> => void await queryIn(inner)(RELEASE, id, holder);
      return taken ? { ...taken, busy: true } : { complete, abandon, release };
    }

    const taken = await inTransaction(driver, tryClaim, invocation.cancellation);
    if (taken) return taken;
    this.#held.set(holder, { id, since: performance.now() });
    this.#timer ??= setInterval(() => this.#renew(), LEASE_MS / 4);
    return {
      complete,
      release: async (completed) => {
        this.#held.delete(holder);
        if (this.#held.size === 0) this.#timer = void clearInterval(this.#timer);
        if (completed) return;
        // If this fails, the lease runs out by itself.
        const releasing = driver.write({ sql: RELEASE, params: [id, holder] }).catch(() => {});
        // An enclosing command may hold the only connection by now.
        if (!invocation.dispatch.outer) await releasing;
      },
    };
  }

  /** One statement for all claims, and one at a time, so that renewals never pile up. Most commands need none. */
  async #renew(): Promise<void> {
    const before = performance.now() - LEASE_MS / 8;
    const due = [...this.#held].flatMap(([holder, { id, since }]) => since < before ? { id, holder } : []);
    if (this.#renewing || due.length === 0) return;
    this.#renewing = true;
    await this.#driver.renew({ sql: RENEW, params: [JSON.stringify(due), LEASE_MS] }).catch(() => {});
    this.#renewing = false;
  }

  /** Deletes expired keys. */
  async prune(): Promise<void> {
    const sql = `delete from tenon.idempotency where id in (
      select id from tenon.idempotency where expires_at < now() limit 1000 for update skip locked) returning 1`;
    while ((await inTransaction(this.#driver, (query) => query(sql))).length === 1000);
  }
}

function toTaken({ fingerprint, holder, details, response, adapted }: Row): Taken {
  // Tenon 0.1 takes an expired key over without clearing the columns that it does not know.
  const own = details?.holder === holder;
  return {
    fingerprint,
    details: own ? details : undefined,
    answer: response
      ? {
        response: new Uint8Array(response),
        adapted: own && adapted ? new Uint8Array(adapted) : undefined,
        beside: own ? details.beside : undefined,
      }
      : undefined,
  };
}

/** A row that is locked is being completed or taken over. */
const RENEW = `
  update tenon.idempotency set expires_at = clock_timestamp() + $2 * interval '1 millisecond' where id = any (array(
    select id from tenon.idempotency join jsonb_to_recordset($1::text::jsonb) as held (id text, holder uuid) using (id, holder)
     where response is null for update of idempotency skip locked))`;
const RELEASE = "delete from tenon.idempotency where id = $1 and holder = $2 and response is null";
