import type { Probe } from "../../gateway/probes/probes.ts";
import type { RemoteTarget } from "../../gateway/rpc/call/remote-target.ts";
import type { Awaitable } from "../../mediator/values/result.ts";

type Checks = Readonly<Record<string, () => Awaitable<boolean>>>;

/** What a process depends on, by the names that probes show. Those names must tell nothing secret. */
export interface Dependencies {
  /** Without one of these, the process is not ready. */
  readonly vital: Checks;
  /** These are only reported: taking every instance out of service would not bring one of them back. */
  readonly other: Checks;
  /** Why one is down, in a word from a fixed list. */
  reasonOf?(name: string): string | undefined;
}

export function createProbe(
  { vital, other, reasonOf }: Dependencies,
  targets: ReadonlyMap<string, RemoteTarget>,
  unready: AbortSignal,
): Probe {
  const remotes = Object.fromEntries([...targets].map(([name, target]) => [`module:${name}`, () => target.isUp()]));
  const [checkVital, checkOther] = [vital, { ...other, ...remotes }].map(sharedRun);
  return async (kind, { report }) => {
    if (kind === "live") return { ok: true };
    const [needed, rest] = await Promise.all([checkVital(), report ? checkOther() : []]);
    const checks = Object.fromEntries([...needed, ...rest].map(([name, up]) => [name, up ? "up" : "down"]));
    const reasons = rest.filter(([, up]) => !up).map(([name]) => [name, reasonOf?.(name)]).filter(([, why]) => why);
    return {
      ok: kind === "startup" || (!unready.aborted && needed.every(([, up]) => up)),
      checks: needed.length + rest.length > 0 ? checks : undefined,
      reasons: reasons.length > 0 ? Object.fromEntries(reasons) : undefined,
    };
  };
}

/** Anyone can ask for a probe, so those that overlap share one run of the checks. */
function sharedRun(checks: Checks): () => Promise<(readonly [string, boolean])[]> {
  let running: Promise<(readonly [string, boolean])[]> | undefined;
  return () =>
    running ??= Promise.all(Object.entries(checks).map(async ([name, check]) => [name, await check()] as const))
      .finally(() => running = undefined);
}
