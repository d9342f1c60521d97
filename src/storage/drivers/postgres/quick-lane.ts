import { LRUCache } from "lru-cache";
import type { Client, Statement } from "../driver.ts";
import { errorCode } from "../errors.ts";
import type { Pool, Sent } from "./pool.ts";

/** How much longer than a round trip a read may take to count as quick, and may wait in the lane. */
const PATIENCE_MS = 3;
const LOOK_EVERY_MS = 1;
/** The first copy of a read that was moved is left to end by itself for this long, since interrupting is costly. */
const LOOKS_TO_INTERRUPT = 20;
/** The lane's connection must take them all at once. The driver's limit is 100. */
const MAX_WAITING = 96;
const [SHORTEST_BAN_MS, LONGEST_BAN_MS] = [5, 10_000];
/** A ban is twice as long as the one before, unless this many reads have passed in between. */
const READS_TO_FORGIVE = 200;
const TOO_MANY_CONNECTIONS = "53300";
const MAX_SQL_CHARACTERS = 1 << 20;

/** What is known of a statement that has been quick at least once. */
interface History {
  bannedUntil: number;
  banMs: number;
  passed: number;
}

interface Waiting {
  readonly statement: Statement;
  readonly client: Client;
  readonly history: History;
  readonly sent: Sent;
  readonly since: number;
  /** How often the watch has seen it. Between two looks, answers that have arrived are read. */
  looks: number;
  state: "waiting" | "blocking" | "moved" | "interrupted";
  resolve(rows: Promise<unknown[]>): void;
}

/**
 * Sends the reads that are known to be quick over one connection, where many share a write and a wake-up of the server.
 * If one turns out slow, those behind it are sent again through the pool, which does no harm since they cannot write.
 */
export class QuickLane {
  readonly #lane: Pool;
  readonly #pool: Pool;
  readonly #histories = new LRUCache<string, History>({
    maxSize: MAX_SQL_CHARACTERS,
    sizeCalculation: (_, sql) => sql.length + 64,
  });
  /** In the order in which the server answers. In a `Set`, each read would outlive the young generation of V8's heap. */
  readonly #waiting: Waiting[] = [];
  readonly #roundTripMs: number;
  #blocked = false;
  #watch: ReturnType<typeof setTimeout> | undefined;

  constructor(lane: Pool, pool: Pool, roundTripMs: number) {
    this.#roundTripMs = roundTripMs;
    this.#lane = lane;
    this.#pool = pool;
  }

  run(statement: Statement, client: Client): Promise<unknown[]> {
    const history = this.#histories.get(statement.sql);
    const since = performance.now();
    if (!history) return this.#learn(statement, client, since);
    if (this.#blocked || since < history.bannedUntil || this.#waiting.length >= MAX_WAITING) {
      return this.#inPool(statement, client);
    }
    return new Promise((resolve, reject) => {
      const sent = this.#lane.send(statement, client.tenant);
      const read: Waiting = { statement, client, history, sent, since, looks: 0, state: "waiting", resolve };
      this.#waiting.push(read);
      this.#watch ??= setTimeout(this.#look, LOOK_EVERY_MS);
      sent.rows.then((rows) => (this.#leave(read), resolve(rows)), (error) => {
        this.#leave(read);
        // The server may have no room for the lane's connection, while the pool has its own.
        if (errorCode(error) === TOO_MANY_CONNECTIONS && read.state !== "moved") {
          resolve(this.#inPool(statement, client));
        } else reject(error);
      });
    });
  }

  #inPool(statement: Statement, { tenant, cancellation }: Client): Promise<unknown[]> {
    return this.#pool.run(statement, tenant, cancellation);
  }

  async #learn(statement: Statement, client: Client, since: number): Promise<unknown[]> {
    const rows = await this.#inPool(statement, client);
    const tookMs = performance.now() - since;
    if (tookMs <= this.#roundTripMs + PATIENCE_MS) {
      this.#histories.set(statement.sql, { bannedUntil: 0, banMs: SHORTEST_BAN_MS, passed: 0 });
    }
    return rows;
  }

  #leave(read: Waiting): void {
    this.#waiting.splice(this.#waiting.indexOf(read), 1);
    if (read.state === "waiting") read.history.passed++;
    if (this.#waiting.length === 0) this.#blocked = false;
  }

  readonly #look = (): void => {
    this.#watch = this.#waiting.length > 0 ? setTimeout(this.#look, LOOK_EVERY_MS) : undefined;
    const [first] = this.#waiting;
    // A read that was moved is timed from when its turn has come.
    for (const read of this.#waiting) if (read.state !== "moved" || read === first) read.looks++;
    const now = performance.now();
    if (!first || first.looks < 3 || now - first.since < this.#roundTripMs + PATIENCE_MS) return;
    if (first.state === "waiting") this.#block(first, now);
    else if (first.state === "moved" && first.looks > LOOKS_TO_INTERRUPT) {
      first.state = "interrupted";
      first.sent.interrupt();
    }
  };

  #block(first: Waiting, now: number): void {
    const { history, sent, client: { cancellation } } = first;
    this.#blocked = true;
    history.banMs = history.passed > READS_TO_FORGIVE ? SHORTEST_BAN_MS : Math.min(2 * history.banMs, LONGEST_BAN_MS);
    history.bannedUntil = now + history.banMs;
    history.passed = 0;
    first.state = "blocking";
    const forget = cancellation.onCancel(sent.interrupt);
    sent.rows.then(forget, forget);
    for (const read of this.#waiting) {
      if (read === first) continue;
      read.state = "moved";
      read.looks = 0;
      read.resolve(this.#inPool(read.statement, read.client));
    }
  }
}
