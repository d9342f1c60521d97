import { run, versionOf } from "./programs.ts";

export interface Cores {
  readonly server: string;
  readonly load: string;
}

/** The first and the last core that this process may use. Without `taskset` or a second core, nothing is pinned. */
export async function chooseCores(): Promise<Cores | undefined> {
  if (!await versionOf("taskset")) return undefined;
  const allowed = (await run(["taskset", "-cp", String(Deno.pid)])).split(":").at(-1)!.match(/\d+/g)!;
  return allowed.length > 1 ? { server: allowed[0], load: allowed.at(-1)! } : undefined;
}

export function pinned(core: string | undefined, command: readonly string[]): readonly string[] {
  return core === undefined ? command : ["taskset", "-c", core, ...command];
}
