import { PGlite, types } from "@electric-sql/pglite";
import { setImmediate } from "node:timers/promises";
import { DEFAULT_TENANT } from "../../../mediator/dispatch/caller.ts";
import type { Logger } from "../../../mediator/observe/log.ts";
import { FailureError } from "../../../mediator/values/result.ts";
import {
  type AdminQuery,
  type Client,
  type Driver,
  quoteName,
  type Session,
  SET_TENANT,
  type Statement,
  type Subscriber,
  TEXT_TYPES,
} from "../driver.ts";
import { Extensions } from "./extensions.ts";
import { Vacuum } from "./vacuum.ts";

const INT8_ARRAY = 1016;
/** As on PostgreSQL. PGlite would let the count overflow. */
const MAX_PARAMETERS = 65_533;
const SETTINGS = "set default_transaction_read_only = on; set timezone = 'UTC'";
const MAKES_TYPE = /\bcreate\s+(type|domain|extension)\b/i;

const parsers = {
  ...Object.fromEntries(TEXT_TYPES.map((type) => [type, (text: string): string => text])),
  // PGlite would make numbers of the small items and bigints of the large ones.
  [INT8_ARRAY]: (text: string): unknown => types.arrayParser(text, (item) => item, INT8_ARRAY),
  [types.BYTEA]: (text: string): Uint8Array => Uint8Array.fromHex(text.slice(2)),
};
// PGlite makes a string of each byte, which takes seconds for a file of 10 MB.
const serializers = {
  [types.BYTEA]: (value: unknown): string =>
    value instanceof Uint8Array ? `\\x${value.toHex()}` : types.serializers[types.BYTEA](value),
};

/**
 * PGlite has one connection, so transactions take turns. A read that waited for the running one could deadlock, when
 * that transaction has queried another module. Modules share no tables, so such a read runs inside it instead, in a
 * read-only savepoint, where it sees what it would have seen outside.
 */
export class PgliteDriver implements Driver {
  readonly #database: PGlite;
  readonly #extensions: Extensions;
  readonly #vacuum: Vacuum;
  #setRole = "set role none";
  #steps: Promise<unknown> = Promise.resolve();
  #turns: Promise<unknown> = Promise.resolve();
  #current: { readonly module: string; aborted: boolean } | undefined;
  /** Reads that wait for the running transaction to end or to recover. */
  #parked: (() => void)[] = [];

  private constructor(database: PGlite, extensions: Extensions, readonly description: string, log?: Logger) {
    this.#vacuum = new Vacuum(this, log);
    this.#extensions = extensions;
    this.#database = database;
  }

  static async open(directory: string, log?: Logger): Promise<PgliteDriver> {
    if (!await Deno.stat(directory).then(() => true, () => false)) {
      // Made under another name, so that a crash in these seconds leaves no half-made database.
      const draft = `${directory}.new`;
      await Deno.remove(draft, { recursive: true }).catch(() => {});
      await (await PGlite.create(draft)).close();
      await Deno.rename(draft, directory);
    }
    return await PgliteDriver.over(await PGlite.create(directory), `PGlite in ${directory}`, log);
  }

  static async over(database: PGlite, description: string, log?: Logger): Promise<PgliteDriver> {
    await database.exec(SETTINGS);
    return new PgliteDriver(database, await Extensions.of(database), description, log);
  }

  read(statement: Statement, { module, tenant, cancellation }: Client): Promise<unknown[]> {
    return new Promise<unknown[]>((resolve, reject) => {
      const attempt = (): void =>
        void this.#step(async () => {
          cancellation.throwIfCancelled();
          const current = this.#current;
          if (current?.module === module || current?.aborted) return void this.#parked.push(attempt);
          if (!current && tenant === DEFAULT_TENANT) return resolve(await this.#query(statement));
          await this.#database.exec(current ? "savepoint tenon_read; set local transaction_read_only = on" : "begin");
          try {
            await this.#query({ sql: SET_TENANT, params: [tenant] });
            resolve(await this.#query(statement));
          } finally {
            await this.#database.exec(current ? "rollback to tenon_read; release tenon_read" : "rollback");
          }
        }).catch(reject);
      attempt();
    });
  }

  async begin({ module, tenant, cancellation }: Client): Promise<Session> {
    const release = await this.#takeTurn();
    const failed = cancellation.check();
    if (failed) {
      release();
      throw new FailureError(failed);
    }
    const current = { module, aborted: false };
    const end = (commit: boolean): Promise<void> =>
      this.#step(async () => {
        try {
          await this.#database.exec(commit ? "commit" : "rollback");
          if (commit && current.aborted) throw new Error("PGlite rolled the transaction back");
        } finally {
          this.#current = undefined;
          this.#wake();
          release();
          this.#vacuum.noteTransaction();
        }
      });
    const session: Session = {
      query: (statement) =>
        this.#step(async () => {
          const recovering = current.aborted;
          current.aborted = true;
          const rows = await this.#query(statement);
          current.aborted = false;
          if (recovering) this.#wake();
          return rows;
        }),
      // A statement blocks this thread, so nothing can run to interrupt it.
      cancel: () => {},
      commit: async (last) => {
        const rows: unknown[][] = [];
        try {
          for (const statement of last) rows.push(await session.query(statement));
        } catch (error) {
          await end(false);
          throw error;
        }
        await end(true);
        return rows;
      },
      rollback: () => end(false),
    };
    try {
      await this.#step(async () => {
        this.#current = current;
        await this.#database.exec("begin read write");
        if (tenant !== DEFAULT_TENANT) await this.#query({ sql: SET_TENANT, params: [tenant] });
      });
      return session;
    } catch (error) {
      await end(false).catch(() => {});
      throw error;
    }
  }

  async write(statement: Statement): Promise<unknown[]> {
    const release = await this.#takeTurn();
    this.#vacuum.noteTransaction();
    return await this.#step(async () => {
      await this.#database.exec("begin read write");
      // After a failed statement, this commit rolls back.
      return await this.#query(statement).finally(() => this.#database.exec("commit"));
    }).finally(release);
  }

  renew(statement: Statement): Promise<unknown[]> {
    return this.write(statement);
  }

  async administer<T>(body: (query: AdminQuery) => Promise<T>): Promise<T> {
    const database = this.#database;
    let madeType = false;
    const query: AdminQuery = (sql, params) => {
      madeType ||= MAKES_TYPE.test(sql);
      return this.#extensions.around(
        sql,
        async () =>
          (params ? await this.#query({ sql, params }) : (await database.exec(sql)).at(-1)?.rows ?? []) as never,
      );
    };
    const release = await this.#takeTurn();
    return await this.#step(async () => {
      await database.exec("set default_transaction_read_only = off; set role none");
      try {
        return await body(query);
      } finally {
        await database.exec(`reset all; discard temp; select pg_advisory_unlock_all(); ${SETTINGS}; ${this.#setRole}`);
        // Or arrays of the new types would be text until the next start.
        if (madeType) await database.refreshArrayTypes();
      }
    }).finally(release);
  }

  async assumeRole(role: string): Promise<void> {
    this.#setRole = `set role ${quoteName(role)}`;
    await this.#step(() => this.#database.exec(this.#setRole));
  }

  isReachable(): Promise<boolean> {
    return Promise.resolve(!this.#database.closed);
  }

  async listen(channel: string, subscriber: Subscriber): Promise<void> {
    const release = await this.#takeTurn();
    await this.#step(() => this.#database.listen(channel, (payload) => subscriber.message(payload))).finally(release);
  }

  async close(): Promise<void> {
    this.#vacuum.stop();
    await this.#step(() => this.#database.close());
  }

  async #query({ sql, params, arrays }: Statement): Promise<unknown[]> {
    if (params.length > MAX_PARAMETERS) throw new RangeError(`A statement has at most ${MAX_PARAMETERS} parameters`);
    const rowMode = arrays ? "array" : "object";
    return (await this.#database.query(sql, [...params], { rowMode, parsers, serializers })).rows;
  }

  /** Runs `work` with the connection to itself. */
  #step<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#steps.then(work);
    this.#steps = result.catch(() => {});
    return result;
  }

  /** Waits until no other transaction is open. Resolves to the function that lets the next one in. */
  #takeTurn(): Promise<() => void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    // PGlite never yields by itself, so a chain of events would hold up every answer and every other wait.
    const turn = this.#turns.then(() => setImmediate(resolve));
    this.#turns = promise;
    return turn;
  }

  #wake(): void {
    for (const attempt of this.#parked.splice(0)) attempt();
  }
}
