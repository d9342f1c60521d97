import type postgres from "postgres";

const BEAT_MS = 1000;
/** Counted in beats and not in time, so that a pause of this process is not taken for one of the server. */
const SILENT_BEATS = 5;

type Connect = (options: postgres.Options<Record<string, never>>) => postgres.Sql;

/**
 * Notices a server that has gone silent, as after a failover or with a lost network, which TCP takes many minutes to
 * do. It has a connection of its own, since on any other a slow statement would look the same.
 */
export class Heartbeat {
  readonly #sql: postgres.Sql;
  readonly #timer: ReturnType<typeof setInterval>;
  /** A server that only refuses new connections may still serve the old ones, so that does not count as silence. */
  #connected = false;
  /** For how many beats an answer has been due, if one is. */
  #waited: number | undefined;

  constructor(connect: Connect, onSilence: () => void) {
    this.#sql = connect({ max_lifetime: null, idle_timeout: 0, onclose: () => this.#connected = false });
    this.#timer = setInterval(() => {
      if (this.#waited === undefined) this.beat().catch(() => {});
      else if (this.#connected && ++this.#waited === SILENT_BEATS) onSilence();
    }, BEAT_MS);
  }

  /** Rejects if the server cannot be reached. */
  async beat(): Promise<void> {
    this.#waited = 0;
    try {
      await this.#sql`select 1`;
      this.#connected = true;
    } finally {
      this.#waited = undefined;
    }
  }

  stop(): Promise<void> {
    clearInterval(this.#timer);
    return this.#sql.end({ timeout: 0 });
  }
}
