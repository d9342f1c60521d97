import { StartupError } from "../../mediator/declare/startup-error.ts";
import { MemoryStore } from "../../mediator/dispatch/key-value.ts";
import type { Attachments, Runtime } from "../composition/runtime.ts";
import type { Gateway } from "../composition/transports.ts";
import type { Addresses, Listeners } from "../listeners/listeners.ts";
import type { Served } from "../serve.ts";
import { Generation } from "./generation.ts";

/** Reads an application anew, and starts it. @throws StartupError */
export type Load = (attachments: Attachments) => Promise<Runtime>;

/** Serves an application without databases, and replaces it while the listeners and their connections stay. */
export class Reloading implements Served {
  readonly #load: () => Promise<Runtime>;
  readonly #retiring = new Set<Generation>();
  #current!: Generation;
  #memory: MemoryStore | undefined;
  #listeners: Listeners | undefined;
  #turn: Promise<void> = Promise.resolve();
  #queued = false;
  #stopped: Promise<void> | undefined;

  private constructor(load: Load, { beforeHandlers: _once, ...attachments }: Attachments) {
    this.#load = () => load({ ...attachments, store: this.#keepCounters });
  }

  /** @throws StartupError */
  static async start(load: Load, attachments: Attachments): Promise<Reloading> {
    const reloading = new Reloading(load, attachments);
    reloading.#current = new Generation(await reloading.#load());
    attachments.beforeHandlers?.(reloading.mediator.log);
    return reloading;
  }

  /** Redis keeps them by itself. */
  readonly #keepCounters: Required<Attachments>["store"] = (opened) =>
    opened instanceof MemoryStore ? this.#memory ??= opened : opened;

  get mediator(): Runtime["mediator"] {
    return this.#current.runtime.mediator;
  }

  get application(): Runtime["application"] {
    return this.#current.runtime.application;
  }

  get plan(): Runtime["plan"] {
    return this.#current.runtime.plan;
  }

  get storage(): Runtime["storage"] {
    return this.#current.runtime.storage;
  }

  async listen(): Promise<Addresses> {
    const current = (): Generation => this.#current;
    const gateway: Gateway = {
      fetch: (request, info) => current().runtime.fetch(request, info).finally(current().hold()),
      get rpc(): Gateway["rpc"] {
        return current().runtime.gateway.rpc;
      },
      hold: () => current().hold(),
    };
    this.#listeners ??= await current().runtime.listenFor(gateway);
    return this.#listeners.addresses;
  }

  /** One runs at a time, and all that are asked for meanwhile become one more. It never rejects. */
  reload(): Promise<void> {
    if (this.#queued) return this.#turn;
    this.#queued = true;
    return this.#turn = this.#turn.then(() => {
      this.#queued = false;
      return this.#stopped ? undefined : this.#replace();
    }).catch((error) => {
      const details = error instanceof StartupError ? { problems: error.problems } : { error };
      this.mediator.log.error("The reload failed, so nothing has changed", details);
    });
  }

  async #replace(): Promise<void> {
    const next = await this.#load();
    if (this.#stopped) return await next.stop();
    const old = this.#current;
    this.#current = new Generation(next);
    // Cached answers may be from another address. Calls in flight can still add some, so they are dropped twice.
    this.#memory?.clear();
    this.#retiring.add(old);
    old.retire().catch((error) => this.mediator.log.error("Stopping failed", { error })).finally(() => {
      this.#retiring.delete(old);
      this.#memory?.clear();
    });
    this.mediator.log.info("Reloaded");
  }

  stop(): Promise<void> {
    if (this.#listeners) this.#current.runtime.adopt(this.#listeners);
    return this.#stopped ??= Promise.all([this.#current, ...this.#retiring].map(({ runtime }) => runtime.stop()))
      .then(() => {});
  }
}
