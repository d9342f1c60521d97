import { type JetStreamManager, jetstreamManager, type StreamConfig } from "@nats-io/jetstream";
import { type ConnectionOptions, type NatsConnection, PermissionViolationError } from "@nats-io/transport-node";
import { sleep, within } from "../../../mediator/time/sleep.ts";
import { backOff } from "../back-off.ts";
import type { BrokerState } from "../broker-state.ts";
import { dial } from "./dial.ts";
import { Entities, type Layout } from "./entities.ts";
import { diagnose } from "./troubles.ts";

/** One connection, from when everything is declared on it until it ends. */
export interface Session {
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly entities: Entities;
  /** That of the events. */
  readonly stream: StreamConfig;
  readonly ended: AbortSignal;
  /** By subject, who wants to hear that the server has refused a message, which it says only to the connection. */
  readonly onDenied: Map<string, (error: Error) => void>;
  /** Ends it. The next one declares whatever is missing. */
  drop(cause: unknown): void;
}

interface LinkOptions {
  readonly layout: Layout;
  readonly state: BrokerState;
  /** Asked for each connection, so that renewed files are used. */
  access(): ConnectionOptions;
  begin(session: Session): void;
}

export const ANSWER_MS = 5000;
const FAREWELL_MS = 200;
const CONNECTION: ConnectionOptions = {
  name: "tenon",
  reconnect: false,
  timeout: ANSWER_MS,
  pingInterval: ANSWER_MS,
  // It would make a stack trace for each event.
  noAsyncTraces: true,
};

/** A connection to NATS that is made again whenever it ends. The client's own way would not declare anything again. */
export class Link {
  session: Session | undefined;
  readonly #options: LinkOptions;
  readonly #tried = Promise.withResolvers<void>();
  readonly #closing = new AbortController();
  readonly #loop: Promise<void>;
  #drop: (cause?: unknown) => void = () => {};

  constructor(options: LinkOptions) {
    this.#options = options;
    this.#loop = this.#keepUp();
  }

  /** Resolves after the first attempt, whether or not it worked. */
  get tried(): Promise<void> {
    return this.#tried.promise;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#drop();
    await this.#loop;
  }

  async #keepUp(): Promise<void> {
    const { state, access, begin } = this.#options;
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted; failures++) {
      const lost = Promise.withResolvers<never>();
      lost.promise.catch(() => {});
      const ended = new AbortController();
      const drop = this.#drop = (cause) => {
        if (ended.signal.aborted) return;
        this.session = undefined;
        if (!signal.aborted) state.fail(...diagnose(cause), this);
        lost.reject(cause);
        ended.abort();
      };
      let attempt: ReturnType<typeof dial> | undefined;
      try {
        attempt = dial({ ...access(), ...CONNECTION });
        const session = await Promise.race([this.#open(attempt.connecting, ended.signal, drop), lost.promise]);
        ended.signal.throwIfAborted();
        begin(this.session = session);
        state.recover(this);
        failures = 0;
        this.#tried.resolve();
        await lost.promise;
      } catch (error) {
        drop(error);
        this.#tried.resolve();
      }
      if (attempt) await within(FAREWELL_MS, attempt.connecting.then((made) => made.close()).catch(() => {}));
      attempt?.hangUp();
      await sleep(backOff(failures, 2000), signal);
    }
  }

  async #open(connecting: Promise<NatsConnection>, ended: AbortSignal, drop: Session["drop"]): Promise<Session> {
    const connection = await connecting;
    const onDenied: Session["onDenied"] = new Map();
    connection.closed().then(drop);
    (async () => {
      for await (const status of connection.status()) {
        if (status.type !== "error" || !(status.error instanceof PermissionViolationError)) continue;
        onDenied.get(status.error.subject)?.(status.error);
      }
    })().catch(drop);
    // The two packages may each bring their own minor version of the core, whose types differ.
    const same = connection as unknown as Parameters<typeof jetstreamManager>[0];
    const manager = await jetstreamManager(same, { checkAPI: false, timeout: ANSWER_MS });
    const entities = new Entities(manager, this.#options.layout);
    return { connection, manager, entities, stream: await entities.declare(), ended, onDenied, drop };
  }
}
