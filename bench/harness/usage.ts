import { run } from "./programs.ts";

const TICKS_PER_SECOND = 100;

/** Resident memory, in MiB. */
export async function residentMemory(pids: readonly number[]): Promise<number> {
  let kibibytes = 0;
  for (const pid of pids) {
    kibibytes += Deno.build.os === "linux"
      ? Number(Deno.readTextFileSync(`/proc/${pid}/status`).match(/VmRSS:\s*(\d+)/)?.[1])
      : Number(await run(["ps", "-o", "rss=", "-p", String(pid)]));
  }
  return kibibytes / 1024;
}

/** The processor time used so far, where Linux tells it, and otherwise NaN. */
export function processorSeconds(pids: readonly number[]): number {
  if (Deno.build.os !== "linux") return NaN;
  return pids.reduce((sum, pid) => {
    const [user, system] = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ").at(-1)!.split(" ").slice(11);
    return sum + (Number(user) + Number(system)) / TICKS_PER_SECOND;
  }, 0);
}
