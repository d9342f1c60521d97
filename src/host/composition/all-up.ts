import type { RemoteTarget } from "../../gateway/rpc/call/remote-target.ts";
import { sleep } from "../../mediator/time/sleep.ts";

const PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;

/** Resolves when each of the other processes has been seen up, or this one stops. Calls would open their circuits. */
export async function allUp(targets: readonly RemoteTarget[], stopping: AbortSignal): Promise<void> {
  for (let left = targets, pause = PAUSE_MS; left.length > 0; pause = Math.min(pause * 1.5, LONGEST_PAUSE_MS)) {
    await sleep(pause, stopping);
    if (stopping.aborted) return;
    const up = await Promise.all(left.map((target) => target.isUp()));
    left = left.filter((_target, index) => !up[index]);
  }
}
