// Waits on: a Deno whose `node:http2` survives a peer's GOAWAY. `tests/host/workarounds` shows the crash.
import type { Http2Session } from "node:http2";

/**
 * Makes a session's `destroy` wait until the running code has returned. When a peer says GOAWAY, as most do on closing,
 * Deno 2.9.6 destroys the session from inside its parser, which then reads the freed memory and can crash the process.
 */
export function destroyLate(session: Http2Session): void {
  const destroy = session.destroy.bind(session);
  session.destroy = (error, code) => queueMicrotask(() => destroy(error, code));
}
