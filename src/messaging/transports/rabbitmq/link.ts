import { type ChannelModel, type ConfirmChannel, connect, credentials } from "amqplib";
import type { Socket } from "node:net";
import { unescape } from "node:querystring";
import { sleep, within } from "../../../mediator/time/sleep.ts";
import { backOff } from "../back-off.ts";
import type { BrokerState } from "../broker-state.ts";
import type { BrokerTrouble } from "../transport.ts";
import { OVERSIZED } from "./limits.ts";

type Prepare = (connection: ChannelModel, drop: (cause?: unknown) => void) => Promise<ConfirmChannel>;

const CONNECT_TIMEOUT_MS = 5000;
const FAREWELL_MS = 200;
const TROUBLES: readonly (readonly [RegExp, BrokerTrouble])[] = [
  [/ACCESS_REFUSED/, "CREDENTIALS_REFUSED"],
  [/PRECONDITION_FAILED - inequivalent/, "MISCONFIGURED"],
  [/NOT_FOUND|^No queue takes|^The queue .* was deleted/, "ENTITY_MISSING"],
];

/** A connection to RabbitMQ that is made again whenever it, or its channel, ends. */
export class Link {
  channel: ConfirmChannel | undefined;
  /** Whether the broker has stopped reading from this connection, as it does while it is short of memory or disk. */
  blocked = false;
  /** Ends the current connection. */
  drop: (cause?: unknown) => void = () => {};
  readonly #tried = Promise.withResolvers<void>();
  readonly #closing = new AbortController();
  readonly #loop: Promise<void>;

  constructor(url: string, state: BrokerState, prepare: Prepare) {
    const address = new URL(url);
    // Without heartbeats, a peer that vanishes is noticed only after many minutes.
    if (!address.searchParams.has("heartbeat")) address.searchParams.set("heartbeat", "10");
    this.#loop = this.#keepUp(address, state, prepare).finally(() => state.forget(this));
  }

  /** Resolves after the first attempt, whether or not it worked. */
  get tried(): Promise<void> {
    return this.#tried.promise;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.drop();
    await this.#loop;
  }

  async #keepUp(url: URL, state: BrokerState, prepare: Prepare): Promise<void> {
    const { signal } = this.#closing;
    const options = { timeout: CONNECT_TIMEOUT_MS, noDelay: true, credentials: credentialsOf(url) };
    for (let failures = 0; !signal.aborted; failures++) {
      const lost = Promise.withResolvers<never>();
      lost.promise.catch(() => {});
      this.drop = lost.reject;
      const connecting = connect(url.href, options)
        .then((connection) => connection.on("error", lost.reject).on("close", lost.reject));
      try {
        const connection = await Promise.race([connecting, lost.promise]);
        this.#followAlarms(connection, state);
        this.channel = await Promise.race([prepare(connection, lost.reject), lost.promise]);
        state.recover(this);
        failures = 0;
        this.#tried.resolve();
        await lost.promise;
      } catch (error) {
        this.channel = undefined;
        this.#tried.resolve();
        const cause = error instanceof Error ? error.message : undefined;
        // One event's size is no trouble of the broker's, and the relay tells of it.
        if (!signal.aborted && !OVERSIZED.test(cause ?? "")) state.fail(...diagnose(cause), this);
      }
      await within(FAREWELL_MS, connecting.then(hangUp, () => {}));
      await sleep(backOff(failures, 2000), signal);
    }
  }

  #followAlarms(connection: ChannelModel, state: BrokerState): void {
    this.blocked = false;
    connection.on("blocked", (cause) => {
      this.blocked = true;
      state.fail("FULL", cause, this);
    }).on("unblocked", () => {
      this.blocked = false;
      state.recover(this);
    });
  }
}

/** amqplib would read the escapes as Latin-1. */
function credentialsOf({ username, password }: URL): ReturnType<typeof credentials.plain> | undefined {
  return username || password ? credentials.plain(unescape(username), unescape(password)) : undefined;
}

/** Why a connection has ended, from amqplib's words. */
function diagnose(message: string | undefined): [trouble: BrokerTrouble, cause: string | undefined] {
  // amqplib drops the broker's words here.
  if (message?.startsWith("Expected ConnectionOpenOk")) {
    return ["ENTITY_MISSING", "The virtual host in AMQP_URL does not exist, or takes no connection of this user"];
  }
  return [TROUBLES.find(([words]) => words.test(message ?? ""))?.[1] ?? "UNREACHABLE", message];
}

/** A broker that does not answer would keep the socket, and with it the process, until its heartbeats are missed. */
async function hangUp(model: ChannelModel): Promise<void> {
  await within(FAREWELL_MS, model.close().catch(() => {}));
  // amqplib has no public way to end a connection without the broker's consent.
  (model.connection as { stream?: Socket }).stream?.destroy(new Error("The connection was given up"));
}
