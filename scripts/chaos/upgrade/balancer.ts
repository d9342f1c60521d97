import { Code, ConnectError } from "@connectrpc/connect";
import { setTimeout as sleep } from "node:timers/promises";
import { callAt, type Caller } from "../client.ts";
import { answersProbe } from "../production.ts";

const PROBE_EVERY_MS = 100;
const PATIENCE_MS = 30_000;

/** Sends each call once, to the next instance whose last probe said that it is ready. */
export class Balancer implements Caller {
  readonly ready = new Set<number>();
  readonly failures: unknown[] = [];
  calls = 0;
  slowestMs = 0;
  #watching = true;

  /** `onUnready` hears of each instance that it takes out of service. */
  constructor(ports: readonly number[], onUnready: (port: number) => void) {
    for (const port of ports) this.#watch(port, onUnready);
  }

  readonly call: Caller["call"] = async (method, request, options = {}) => {
    const began = performance.now();
    const port = [...this.ready][this.calls++ % this.ready.size];
    try {
      if (port === undefined) throw new Error("No instance is ready");
      return await callAt(`http://127.0.0.1:${port}`, method, request, {
        ...options,
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
    } catch (error) {
      const { code, message } = ConnectError.from(error, Code.Unavailable);
      if (code !== options.mayAnswer) this.failures.push({ method: method.name, port, message });
      throw error;
    } finally {
      this.slowestMs = Math.max(this.slowestMs, performance.now() - began);
    }
  };

  [Symbol.dispose](): void {
    this.#watching = false;
  }

  async #watch(port: number, onUnready: (port: number) => void): Promise<void> {
    for (; this.#watching; await sleep(PROBE_EVERY_MS)) {
      if (await answersProbe(port, "ready").catch(() => false)) this.ready.add(port);
      else if (this.ready.delete(port)) onUnready(port);
    }
  }
}
