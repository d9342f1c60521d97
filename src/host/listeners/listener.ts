import type { Fetch } from "../../gateway/intake/router.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import { FailureError } from "../../mediator/values/result.ts";

export interface Listener {
  /** Stops accepting, and resolves when the running requests have ended. */
  drain(): Promise<void>;
  destroy(): void;
}

export type PortListener = Listener & { readonly port: number };

export function listenHttp(fetch: Fetch, hostname: string, port: number, log: Logger): PortListener {
  // Deno gives this the errors of bodies too, and prints them by default.
  const onError = (error: unknown): Response => {
    // A route's stream ends with a failure that is expected, or whose cause has been logged.
    if (!(error instanceof FailureError)) log.error("A response broke off", { error });
    return new Response("Internal Server Error", { status: 500 });
  };
  const server = Deno.serve({ hostname, port, onListen: () => {}, onError }, fetch);
  // A shutdown that has begun cannot be made forceful, so what outlasts it is only kept from holding the process.
  return { port: server.addr.port, drain: () => server.shutdown(), destroy: () => server.unref() };
}
