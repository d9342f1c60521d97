import type postgres from "postgres";
import { sleep, within } from "../../../mediator/time/sleep.ts";
import type { Subscriber } from "../driver.ts";
import type { Address } from "./address.ts";

const RELISTEN_MS = 250;
const PROBE_MS = 3000;

/** The connection that hears `pg_notify`. It opens with the first subscription. */
export class Notifications {
  readonly #address: Address;
  readonly #subscriptions: (readonly [string, Subscriber])[] = [];
  readonly #closing = new AbortController();
  #sql: postgres.Sql;

  constructor(address: Address) {
    this.#address = address;
    this.#sql = address.connect(1);
  }

  async listen(channel: string, subscriber: Subscriber): Promise<void> {
    const sql = this.#sql;
    await listenOn(sql, channel, subscriber);
    this.#subscriptions.push([channel, subscriber]);
    if (sql !== this.#sql) this.#listenAgain(channel, subscriber);
  }

  /** Replaces a connection that has gone silent. */
  reconnect(): void {
    this.#sql.end({ timeout: 0 });
    this.#sql = this.#address.connect(1);
    for (const [channel, subscriber] of this.#subscriptions) this.#listenAgain(channel, subscriber);
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#sql.end({ timeout: 0 });
  }

  /** The library reconnects by itself only once it has listened. */
  async #listenAgain(channel: string, subscriber: Subscriber): Promise<void> {
    const { signal } = this.#closing;
    for (const sql = this.#sql; sql === this.#sql && !signal.aborted;) {
      subscriber.gap();
      if (await listenOn(sql, channel, subscriber).then(() => true, () => false)) return;
      await sleep(RELISTEN_MS, signal);
    }
  }
}

function listenOn(sql: postgres.Sql, channel: string, subscriber: Subscriber): Promise<unknown> {
  return sql.listen(channel, (payload) => subscriber.message(payload), () => subscriber.gap(), () => subscriber.gap());
}

/** Whether a listener at one address hears a sender at another: only in the same database, and with a session of its own. */
export async function hears(listener: Address, sender: Address): Promise<boolean> {
  const sql = listener.connect(1);
  try {
    const [heard, id] = [Promise.withResolvers<true>(), crypto.randomUUID()];
    await sql.listen("tenon_probe", (payload) => payload === id && heard.resolve(true));
    await sender.briefly((sql) => sql`select pg_notify('tenon_probe', ${id})`);
    return await within(PROBE_MS, heard.promise) ?? false;
  } finally {
    await sql.end({ timeout: 0 });
  }
}
