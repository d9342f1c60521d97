import type { Fetch } from "../../gateway/intake/router.ts";

export interface Listener {
  /** Stops accepting, and resolves when the running requests have ended. */
  drain(): Promise<void>;
  destroy(): void;
}

export type PortListener = Listener & { readonly port: number };

export function listenHttp(fetch: Fetch, hostname: string, port: number): PortListener {
  const server = Deno.serve({ hostname, port, onListen: () => {} }, fetch);
  // A shutdown that has begun cannot be made forceful, so what outlasts it is only kept from holding the process.
  return { port: server.addr.port, drain: () => server.shutdown(), destroy: () => server.unref() };
}
