import type postgres from "postgres";
import { within } from "../../../mediator/time/sleep.ts";
import type { Address } from "./address.ts";

const BEAT_MS = 1000;
/** Counted in beats and not in time, so that a pause of this process is not taken for one of the server. */
const SILENT_BEATS = 5;
const ANSWER_MS = 2000;
/** After this long, a pooler is taken to have queued the beat. */
const QUEUED_MS = 250;

/**
 * Notices a server that has gone silent, as after a failover or with a lost network, which TCP takes many minutes to
 * do. It has a connection of its own, since on any other a slow statement would look the same.
 */
export class Heartbeat {
  readonly #address: Address;
  readonly #direct: Heartbeat | undefined;
  readonly #timer: ReturnType<typeof setInterval>;
  #sql: postgres.Sql;
  /** A server that only refuses new connections may still serve the old ones, so that does not count as silence. */
  #connected = false;
  #asking: Promise<boolean> | undefined;
  #beating: Promise<boolean> | undefined;
  /** For how many beats an answer has been due. */
  #waited = 0;

  /** `direct` watches the server behind the pooler at `address`. */
  constructor(address: Address, onSilence: () => void, direct?: Heartbeat) {
    this.#address = address;
    this.#direct = direct;
    this.#sql = this.#connect();
    this.#timer = setInterval(() => {
      if (!this.#beating) this.#beat();
      else if (this.#connected && ++this.#waited === SILENT_BEATS) {
        this.#sql.end({ timeout: 0 });
        this.#connected = false;
        this.#sql = this.#connect();
        onSilence();
      }
    }, BEAT_MS);
    this.#beat();
  }

  async answers(): Promise<boolean> {
    return await within(ANSWER_MS, this.#beat()) ?? false;
  }

  stop(): Promise<void> {
    clearInterval(this.#timer);
    return this.#sql.end({ timeout: 0 });
  }

  #connect(): postgres.Sql {
    const onclose = (): void => void (this.#connected = false);
    return this.#address.connect(1, {}, { name: "tenon heartbeat", max_lifetime: null, idle_timeout: 0, onclose });
  }

  #beat(): Promise<boolean> {
    return this.#beating ??= this.#ask().finally(() => {
      this.#beating = undefined;
      this.#waited = 0;
    });
  }

  async #ask(): Promise<boolean> {
    const asking = this.#asking ??= this.#sql`select 1`.then(() => this.#connected = true, () => false)
      .finally(() => this.#asking = undefined);
    const answer = this.#direct ? await within(QUEUED_MS, asking) : await asking;
    if (answer !== undefined) return answer;
    // A pooler whose connections are all busy holds the beat back, but lets a new client in.
    const alive = Promise.all([this.#direct!.answers(), this.#address.briefly(() => Promise.resolve(true))]);
    return await Promise.race([asking, alive.then(([answers]) => answers || asking, () => asking)]);
  }
}
