import type { HttpTransport } from "../intake/router.ts";
import { rpcRefusal } from "../rpc/serve/fetch.ts";

/** Whether the application passes a probe, and what it may tell of its dependencies. */
export type Probe = (
  kind: "live" | "ready" | "startup",
  options: { report: boolean },
) => Promise<{ readonly ok: boolean; readonly checks?: Readonly<Record<string, string>> }>;

const PATH = /^\/health\/(live|ready|startup)$/;

export function isProbePath(path: string): boolean {
  return PATH.test(path);
}

/** The probes reach no operation, so they answer also under overload and while the server stops. */
export function probeTransport(probe: Probe): HttpTransport {
  return {
    serves: isProbePath,
    async serve(_request, _arrival, path) {
      const { ok, checks } = await probe(PATH.exec(path)![1] as Parameters<Probe>[0], { report: true });
      return Response.json({ status: ok ? "ok" : "unavailable", checks }, {
        status: ok ? 200 : 503,
        headers: { "cache-control": "no-store" },
      });
    },
    refuse: rpcRefusal,
  };
}
