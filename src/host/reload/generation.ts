import { sleep } from "../../mediator/time/sleep.ts";
import type { Runtime } from "../composition/runtime.ts";

const POLL_MS = 25;

/** One of the applications that take turns behind the same listeners. */
export class Generation {
  /** The requests that a listener has handed over. Admission counts a request only once its body has come. */
  #held = 0;

  constructor(readonly runtime: Runtime) {}

  hold(): () => void {
    this.#held++;
    return this.#release;
  }

  readonly #release = (): void => void this.#held--;

  /** Stops once it gets no more requests. Streams have `TENON_SHUTDOWN_TIMEOUT` to end, and calls their own deadline. */
  async retire(): Promise<void> {
    const { gateway, mediator, admission, stopping, plan, stop } = this.runtime;
    const end = performance.now() + plan.settings.TENON_SHUTDOWN_TIMEOUT;
    const isBusy = (): boolean => this.#held + gateway.rpc.intake.streams.count > 0;
    while (isBusy() && performance.now() < end && !stopping.signal.aborted) await sleep(POLL_MS);
    mediator.endStreams();
    await admission.close();
    // The last answers go out on their WebSockets before those close.
    await sleep(POLL_MS);
    stopping.abort();
    // Health watches end before readiness goes off, which would be untrue of the process.
    await sleep(POLL_MS);
    await stop();
  }
}
