import type { Revocations } from "../../gateway/identity/revocations.ts";
import type { RemoteTarget } from "../../gateway/rpc/call/remote-target.ts";
import { sleep } from "../../mediator/time/sleep.ts";

const PAUSE_MS = 500;

/**
 * Hears revocations before the first caller needs them, so that their module may be down by then. It waits until the
 * other processes have started, since calls that fail would open their circuits.
 */
export async function hearEarly(
  revocations: Revocations,
  targets: readonly RemoteTarget[],
  stopping: AbortSignal,
): Promise<void> {
  for (let left = targets, pause = PAUSE_MS; !stopping.aborted; pause = Math.min(pause * 1.5, 30_000)) {
    await sleep(pause, stopping);
    const up = await Promise.all(left.map((target) => !stopping.aborted && target.isUp()));
    left = left.filter((_target, index) => !up[index]);
    if (left.length === 0) return await revocations.refresh();
  }
}
