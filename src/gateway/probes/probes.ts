import type { HttpTransport } from "../intake/router.ts";
import { rpcRefusal } from "../rpc/serve/fetch.ts";

type ByName = Readonly<Record<string, string>>;

/** Whether the application passes a probe, and what it may tell of its dependencies. */
export type Probe = (
  kind: "live" | "ready" | "startup",
  options: { report: boolean },
) => Promise<{ readonly ok: boolean; readonly checks?: ByName; readonly reasons?: ByName }>;

const PATH = /^\/health\/(live|ready|startup)$/;

export function isProbePath(path: string): boolean {
  return PATH.test(path);
}

/** The probes reach no operation, so they answer also under overload and while the server stops. */
export function probeTransport(probe: Probe): HttpTransport {
  return {
    serves: isProbePath,
    async serve(_request, _arrival, path) {
      const { ok, checks, reasons } = await probe(PATH.exec(path)![1] as Parameters<Probe>[0], { report: true });
      return Response.json({ status: ok ? "ok" : "unavailable", checks, reasons }, {
        status: ok ? 200 : 503,
        headers: { "cache-control": "no-store" },
      });
    },
    refuse: rpcRefusal,
  };
}
